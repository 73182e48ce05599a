#pragma once

#include "proxy/upstream/back.hpp"

namespace evenkeel::proxy::upstream {

// HTTP/1.1, on a connection that is this request's alone until it ends.
std::unique_ptr<Back> open_http1(const Call& call, const Destination& destination);

}  // namespace evenkeel::proxy::upstream
