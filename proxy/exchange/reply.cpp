#include "proxy/exchange/reply.hpp"

namespace evenkeel::proxy {

void Reply::send_interim(http::ResponseHead& head) {
  filters_.on_interim(head);
  downstream_.send_interim(head);
}

// The metrics and the log keep the status as it was before the filters.
void Reply::send_head(Response response) {
  http::ResponseHead& head = response.head;
  outcome_.responded(head.status);
  state_ = State::body;
  is_tunnel_ = head.status == 101;
  filters_.on_response(response);
  if (!is_tunnel_ && head.framing != http::Framing::none) {
    body_ = &filters_.filter_response_body(*this);
  }
  downstream_.send_head(head);
}

void Reply::open_tunnel() {
  outcome_.connected();
  state_ = State::body;
  is_tunnel_ = true;
  downstream_.open_tunnel();
}

void Reply::send_local(RequestContext& context) {
  LocalResponse& response = *context.response;
  const ExchangeError* const error = response.error ? &*response.error : nullptr;
  if (response.answer) outcome_.answered(*response.answer);
  if (error != nullptr && error->error) outcome_.refused(*error->error);
  if (error != nullptr && error->error == Error::misdirected) downstream_.take_no_more();
  if (response.closes) downstream_.abort();
  if (response.closes || context.head.is_raw()) {  // a TCP client would not understand HTTP
    outcome_.responded(response.head.status);
    state_ = State::ended;
    return;
  }

  if (context.head.method == "HEAD") response.head.framing = http::Framing::none;
  send_head({.head = response.head, .error = error});
  if (response.head.framing != http::Framing::none) {
    if (response.is_streamed) {
      context.response_body = body_;
      return filters_.on_wake();  // at once, so that a short body leaves in one write with its head
    }
    body_->write(response.body);
  }
  http::Fields no_trailers;
  body_->end(no_trailers);
}

std::size_t Reply::room() const {
  const std::size_t bytes = downstream_.room();
  if (bytes == 0) was_full_ = true;
  return bytes;
}

void Reply::write(std::string_view data) {
  if (state_ != State::body || data.empty()) return;
  outcome_.sent(data.size());
  downstream_.send_body(data);
}

bool Reply::takes_files() const {
  const Stream* const stream = downstream_.bare_stream();
  return stream != nullptr && stream->tls() == nullptr;
}

std::size_t Reply::send_file(int file, std::uint64_t offset, std::size_t bytes) {
  const std::size_t sent = downstream_.bare_stream()->send_file(file, offset, bytes);
  outcome_.sent(sent);
  downstream_.notify();
  return sent;
}

void Reply::end(http::Fields& trailers) {
  if (std::exchange(state_, State::ended) != State::body) return;
  filters_.on_trailers(trailers);
  downstream_.send_end(trailers);
}

void Reply::break_off(const ExchangeError& error) {
  if (std::exchange(state_, State::ended) != State::body) return;
  http::Fields trailers;
  filters_.on_abort(error, trailers);
  trailers.empty() ? downstream_.abort() : downstream_.send_end(trailers);
}

}  // namespace evenkeel::proxy
