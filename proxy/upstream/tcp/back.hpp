#pragma once

#include "proxy/upstream/back.hpp"

namespace evenkeel::proxy::upstream {

// Bytes as they come, on a connection of their own. Its response is a 101, and then a tunnel.
std::unique_ptr<Back> open_tcp(const Call& call, const Destination& destination);

}  // namespace evenkeel::proxy::upstream
