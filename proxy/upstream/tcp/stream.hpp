#pragma once

#include "proxy/upstream/upstream_stream.hpp"

namespace evenkeel::proxy::upstream {

// Bytes as they come, on a connection of their own.
std::unique_ptr<UpstreamStream> open_tcp(const StreamOptions& options,
                                         const Destination& destination);

}  // namespace evenkeel::proxy::upstream
