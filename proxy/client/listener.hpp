#pragma once

#include <memory>

#include "config/settings.hpp"
#include "net/descriptor.hpp"
#include "proxy/transport/tls/contexts.hpp"

namespace evenkeel::proxy {

// A listener as one configuration describes it. Its socket outlives reloads, and all workers
// accept from it.
struct Listener {
  std::shared_ptr<const config::Listener> settings;  // a copy, since clients keep it
  std::shared_ptr<const Descriptor> socket;
  std::shared_ptr<const tls::ServerContext> tls;  // null for plain HTTP
};

}  // namespace evenkeel::proxy
