#pragma once

#include <memory>

#include "proxy/discovery/source_watch.hpp"
#include "proxy/offload/http_client.hpp"

namespace evenkeel::proxy::kubernetes {

// Lists a Service's EndpointSlices and then watches them. After a failure it lists them again.
std::unique_ptr<SourceWatch> watch_service(io::EventLoop& loop, offload::HttpClient& client,
                                           const config::Kubernetes& settings,
                                           const config::BackendSource::Id& service,
                                           SourceWatch::OnResult on_result);

}  // namespace evenkeel::proxy::kubernetes
