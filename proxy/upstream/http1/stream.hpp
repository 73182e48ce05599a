#pragma once

#include "proxy/upstream/upstream_stream.hpp"

namespace evenkeel::proxy::upstream {

// HTTP/1.1, on a connection that is this request's alone until it ends.
std::unique_ptr<UpstreamStream> open_http1(const StreamOptions& options,
                                           const Destination& destination);

}  // namespace evenkeel::proxy::upstream
