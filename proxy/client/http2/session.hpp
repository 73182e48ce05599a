#pragma once

#include <memory>

#include "proxy/client/session.hpp"

namespace evenkeel::proxy::http2 {

// HTTP/2 from a client, by nghttp2: each stream is an exchange of its own.
std::unique_ptr<Session> make_session(Downstream& downstream);

}  // namespace evenkeel::proxy::http2
