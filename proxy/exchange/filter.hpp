#pragma once

#include "proxy/exchange/context.hpp"

namespace evenkeel::proxy {

// Where a body goes next. It takes all that it is given, so a writer asks for room first.
class BodySink {
 public:
  virtual std::size_t room() const = 0;
  virtual void write(std::string_view data) = 0;
  // The writer has no more for now.
  virtual void flush() {}
  virtual void end(http::Fields& trailers) = 0;
  // Some sinks can take a part of a file with no copy. What is not taken must be written.
  virtual bool takes_files() const { return false; }
  virtual std::size_t send_file(int /*file*/, std::uint64_t /*offset*/, std::size_t /*bytes*/) {
    return 0;
  }

 protected:
  ~BodySink() = default;
};

// A final response's head on its way to the client.
struct Response {
  http::ResponseHead& head;
  // Of a backend's response. The pool may be newer than the route.
  const upstream::Pool* pool = nullptr;
  const balancer::Lease* lease = nullptr;
  // Of the proxy's own error.
  const ExchangeError* error = nullptr;
};

enum class Ending : std::uint8_t { finished, client_left, closed_by_proxy };

// One thing that a route does to one request. The request passes the filters in the chain's order,
// and the response passes all of them in reverse, whoever has made it. A filter is made before any
// has changed the request, and lives until its end. Text that it adds must last as long: a literal,
// the route's, or the context's arena's.
class Filter : public io::Recycled {
 public:
  virtual ~Filter() = default;

  virtual Step on_request(RequestContext& /*context*/) { return Step::next; }
  // The request is about to be sent to a backend, for the first time or again.
  virtual void on_attempt(RequestContext& /*context*/, Time /*now*/) {}
  // Why a backend's head or trailers show that it has failed, though its status does not.
  virtual std::string_view failure_in(const http::Fields& /*fields*/) const { return {}; }

  virtual void on_interim(RequestContext& /*context*/, http::ResponseHead& /*head*/) {}
  // A head that is left with no framing is sent with no body.
  virtual void on_response(RequestContext& /*context*/, Response& /*response*/) {}
  virtual void on_trailers(RequestContext& /*context*/, http::Fields& /*trailers*/) {}
  // The response has begun and cannot be completed. Trailers, if any are given, end it in good
  // order; otherwise the client sees it broken off.
  virtual void on_abort(RequestContext& /*context*/, const ExchangeError& /*error*/,
                        http::Fields& /*trailers*/) {}
  virtual void on_end(RequestContext& /*context*/, Ending /*ending*/) {}

  // To see a body, a filter returns a sink of its own, which writes to `next`. The first is asked
  // before on_request, and the second after on_response. A tunnel's bytes pass through neither.
  virtual BodySink& filter_request_body(BodySink& next) { return next; }
  virtual BodySink& filter_response_body(BodySink& next) { return next; }
  // While any filter has a body to write: after RequestContext::wake(), and when there may be room.
  virtual void on_wake(RequestContext& /*context*/) {}
  // Its buffers, which count toward the process's bound on memory.
  virtual std::size_t held_bytes() const { return 0; }
};

}  // namespace evenkeel::proxy
