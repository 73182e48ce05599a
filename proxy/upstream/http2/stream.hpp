#pragma once

#include "proxy/upstream/back.hpp"

namespace evenkeel::proxy::upstream {

// HTTP/2: a stream on a connection that only this client's requests share.
std::unique_ptr<Back> open_http2(const Call& call, const Destination& destination);

}  // namespace evenkeel::proxy::upstream
