#pragma once

#include "proxy/upstream/upstream_stream.hpp"

namespace evenkeel::proxy::upstream {

// HTTP/2: a stream on a connection that only this client's requests share.
std::unique_ptr<UpstreamStream> open_http2(const StreamOptions& options,
                                           const Destination& destination);

}  // namespace evenkeel::proxy::upstream
