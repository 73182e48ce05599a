#include "proxy/upstream/dialer.hpp"

#include <cerrno>

#include "proxy/upstream/endpoint.hpp"

namespace evenkeel::proxy::upstream {

Dialer::Dialer(Stream& stream, Endpoint& endpoint, config::Protocol protocol,
               const std::optional<proxy_protocol::Origin>& origin)
    : stream_(stream),
      endpoint_(endpoint),
      origin_(origin ? std::make_unique<proxy_protocol::Origin>(*origin) : nullptr),
      first_(static_cast<std::uint32_t>(endpoint.preferred_ip.load())),
      protocol_(protocol) {
  dial();
}

std::size_t Dialer::ip_index() const { return (first_ + skipped_) % endpoint_.location.ips.size(); }

void Dialer::dial() {
  const Location& location = endpoint_.location;
  stream_.socket().connect(location.address.is_unix() ? io::SocketAddress(location.address.path)
                                                      : io::SocketAddress(location.ips[ip_index()],
                                                                          location.address.port));
}

bool Dialer::try_next_address() {
  if (stream_.tls() != nullptr || stream_.sent() > 0) return false;
  endpoint_.connect_failed.store(true);
  has_timed_out_ = has_timed_out_ || stream_.socket().error() == 0;
  if (skipped_ + 1 >= endpoint_.location.ips.size()) return false;
  ++skipped_;
  dial();
  return true;
}

// For IPv6, EADDRNOTAVAIL more often means that this machine has no such address of its own.
bool Dialer::lacks_resources() const {
  const int error = stream_.socket().error();
  const Location& location = endpoint_.location;
  return io::is_shortage(error) ||
         (error == EADDRNOTAVAIL && !location.ips.empty() && location.ips[ip_index()].is_v4());
}

Dialer::Progress Dialer::advance() {
  while (stream_.tls() == nullptr) {
    const io::Flow flow = stream_.socket().connect_progress();
    if (flow == io::Flow::blocked) return Progress::pending;
    if (flow == io::Flow::moved) return on_connected();
    if (lacks_resources()) return Progress::shortage;
    if (try_next_address()) continue;
    const int error = stream_.socket().error();
    const bool was_slow = has_timed_out_ || error == ETIMEDOUT || error == EHOSTUNREACH;
    return was_slow ? Progress::unreachable : Progress::refused;
  }
  const io::Flow flow = stream_.tls()->handshake();
  if (flow == io::Flow::blocked) return Progress::pending;
  if (flow == io::Flow::moved) return Progress::connected;
  endpoint_.tls_session.clear();  // in case that is what it cannot cope with
  return Progress::tls_failed;
}

// Version 1 has no LOCAL, so there a check names its own connection (The PROXY protocol, 2.1).
std::optional<proxy_protocol::Origin> Dialer::take_origin() {
  if (const auto origin = std::move(origin_)) return *origin;
  const Location& location = endpoint_.location;
  if (!location.is_for_checks || location.proxy_protocol != config::ProxyProtocol::v1 ||
      location.address.is_unix()) {
    return std::nullopt;
  }
  const io::SocketAddress own = stream_.socket().local_address();
  return proxy_protocol::Origin{own.ip(), location.ips[ip_index()], own.port(),
                                location.address.port};
}

// A new socket has room for the whole PROXY header. If it breaks meanwhile, its reader finds out.
Dialer::Progress Dialer::on_connected() {
  const Location& location = endpoint_.location;
  if (skipped_ > 0) endpoint_.preferred_ip.store(ip_index());
  if (location.proxy_protocol != config::ProxyProtocol::off) {
    stream_.socket().send(proxy_protocol::write(location.proxy_protocol, take_origin()));
  }
  if (!location.tls) return Progress::connected;
  auto ssl = location.tls->connect(location.server_name, protocol_);
  if (!location.is_for_checks)
    endpoint_.tls_session.attach(ssl.get());  // a check sees the certificate
  stream_.use_tls(std::make_unique<tls::Channel>(stream_.socket(), std::move(ssl)));
  return advance();
}

std::string Dialer::failure() const {
  const tls::Channel* const channel = stream_.tls();
  if (channel == nullptr) {
    const int error = stream_.socket().error();
    return "cannot connect: " + (error == 0 ? "timed out" : log::reason(error));
  }
  const bool may_be_plain = !channel->peer_spoke() || channel->peer_spoke_plain_http();
  return (channel->failure().empty() ? "the TLS handshake timed out"
                                     : "TLS handshake failed: " + channel->failure()) +
         (may_be_plain ? "; does the backend speak TLS on this port?" : "");
}

}  // namespace evenkeel::proxy::upstream
