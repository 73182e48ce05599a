#pragma once

#include <string_view>

#include "proxy/http/message.hpp"
#include "proxy/http/proxy_protocol.hpp"
#include "proxy/routing/client.hpp"
#include "proxy/upstream/connections.hpp"

namespace evenkeel::proxy {

// What the exchanges of one client connection share.
class DownstreamConnection {
 public:
  // Nothing where the connection has no IP addresses.
  virtual std::optional<proxy_protocol::Origin> origin() const = 0;

  Client client;
  upstream::PinnedConnections pinned;

 protected:
  ~DownstreamConnection() = default;
};

// The client's side of an exchange: an HTTP/1 or TCP connection, or one HTTP/2 stream. It takes all
// that it is given and does the rest when it next runs, so no call here destroys the exchange.
class DownstreamStream {
 public:
  virtual void send_interim(const http::ResponseHead& head) = 0;
  // After a 101, bodies are the raw bytes of the tunnel, and their ends are half-closes.
  virtual void send_head(const http::ResponseHead& head) = 0;
  // In place of a head, for a TCP connection whose backend has connected.
  virtual void open_tunnel() {}
  virtual void send_body(std::string_view data) = 0;
  virtual void send_end(const http::Fields& trailers) = 0;
  // The response cannot be completed, and must not look as if it had been.
  virtual void abort() = 0;

  // This request is the connection's last, since any other would fare the same.
  virtual void take_no_more() = 0;

  // The stream that takes the body's bytes just as they are, if there is one.
  virtual Stream* bare_stream() { return nullptr; }

  // How much more the exchange may read. After none, the stream calls resume() when there may be
  // more.
  virtual std::size_t room() const = 0;
  // The exchange has finished, has begun to queue, or wants more of the request's body.
  virtual void notify() = 0;

 protected:
  ~DownstreamStream() = default;
};

}  // namespace evenkeel::proxy
