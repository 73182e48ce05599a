#pragma once

#include <string_view>

#include "proxy/http/message.hpp"

namespace evenkeel::proxy {

class Stream;

// The client's side of an exchange: an HTTP/1 connection, or one HTTP/2 stream. It takes all that
// it is given and does the rest when it next runs, so no call here destroys the exchange.
class Front {
 public:
  virtual void send_interim(const http::ResponseHead& head) = 0;
  // After a 101, bodies are the raw bytes of the tunnel, and their ends are half-closes.
  virtual void send_head(const http::ResponseHead& head) = 0;
  virtual void send_body(std::string_view data) = 0;
  virtual void send_end(const http::Fields& trailers) = 0;
  // The response cannot be completed, and must not look as if it had been.
  virtual void abort() = 0;

  // The stream that takes the body's bytes just as they are, if there is one.
  virtual Stream* bare_stream() { return nullptr; }

  // While true the exchange reads no more. The front calls resume() when that may have changed.
  virtual bool congested() const = 0;
  // The exchange has finished, or wants more of the request's body.
  virtual void notify() = 0;

 protected:
  ~Front() = default;
};

}  // namespace evenkeel::proxy
