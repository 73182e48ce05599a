#include "proxy/upstream/back.hpp"

#include "proxy/upstream/endpoint.hpp"
#include "proxy/upstream/http1/back.hpp"
#include "proxy/upstream/http2/stream.hpp"
#include "proxy/upstream/tcp/back.hpp"

namespace evenkeel::proxy::upstream {

std::unique_ptr<Back> open_back(const Call& call, std::shared_ptr<Endpoint> endpoint,
                                const std::optional<proxy_protocol::Origin>& origin) {
  const config::Protocol protocol = endpoint->location.protocol;
  const Destination destination{std::move(endpoint), origin};
  if (call.request.head().is_raw()) return open_tcp(call, destination);
  if (protocol == config::Protocol::http2) return open_http2(call, destination);
  return open_http1(call, destination);
}

}  // namespace evenkeel::proxy::upstream
