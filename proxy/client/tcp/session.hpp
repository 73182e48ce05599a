#pragma once

#include <memory>

#include "proxy/client/session.hpp"

namespace evenkeel::proxy::tcp {

// Bytes from a client as they come: the whole connection is one exchange, and a tunnel.
std::unique_ptr<Session> make_session(Downstream& downstream);

}  // namespace evenkeel::proxy::tcp
