#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include "config/settings.hpp"
#include "proxy/transport/tls/contexts.hpp"
#include "proxy/transport/tls/sessions.hpp"
#include "proxy/upstream/backend.hpp"
#include "proxy/upstream/connection.hpp"

namespace evenkeel::proxy::upstream {

// Where a backend is, and how to speak to it.
struct Location {
  Address address;             // as configured
  std::vector<IpAddress> ips;  // empty for a Unix socket, and until a name resolves
  std::shared_ptr<const tls::ClientContext> tls;  // null for plain HTTP
  std::string server_name;
  config::Protocol protocol = config::Protocol::http1;
  config::ProxyProtocol proxy_protocol = config::ProxyProtocol::off;
  bool is_for_checks = false;

  bool operator==(const Location&) const = default;
};

// A backend at one location, with the connections pooled to it. A backend that moves gets a new
// endpoint, so no request travels on a connection to the old place.
struct Endpoint {
  // What one worker has at this endpoint.
  struct alignas(balancer::cache_line) Local {
    ConnectionList idle;
    std::uint32_t stream_limit = 100;  // of an HTTP/2 connection, as the backend last said
  };

  Endpoint(std::shared_ptr<Backend> whose, Location where, std::size_t workers)
      : backend(std::move(whose)), location(std::move(where)), local(workers) {}

  // Whether a connection may pass from one client to another.
  bool is_shareable() const { return location.proxy_protocol == config::ProxyProtocol::off; }
  // For a request that names no host.
  std::string_view default_host() const {
    return location.address.is_unix() ? std::string_view("localhost") : authority;
  }

  const std::shared_ptr<Backend> backend;
  const Location location;
  const std::string authority = location.address.to_string();
  std::vector<Local> local;  // one for each worker
  tls::SessionCache tls_session;
  std::atomic<std::size_t> preferred_ip{0};  // the last that answered
  std::atomic<bool> retired{false};          // no longer in the configuration
  std::atomic<bool> connect_failed{false};   // so its name may have moved
};

}  // namespace evenkeel::proxy::upstream
