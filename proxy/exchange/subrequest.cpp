#include "proxy/exchange/subrequest.hpp"

#include "proxy/exchange/exchange.hpp"

namespace evenkeel::proxy {

Subrequest::Subrequest(RequestContext& parent, const http::RequestHead& head,
                       const upstream::Pool& pool)
    : Task(parent.exchange->loop()),
      parent_(parent),
      exchange_(std::make_unique<Exchange>(static_cast<const Exchange&>(*parent.exchange),
                                           static_cast<DownstreamStream&>(*this), head, pool)) {}

Subrequest::~Subrequest() = default;

void Subrequest::consume_body() {
  body_.clear();
  if (exchange_) exchange_->resume();
}

void Subrequest::discard_body() {
  is_body_wanted_ = false;
  wake();
}

std::size_t Subrequest::held_bytes() const {
  return body_.capacity() + (exchange_ ? exchange_->held_bytes() : 0);
}

void Subrequest::run() {
  if (exchange_ && (exchange_->finished() || (!is_body_wanted_ && room() == 0))) exchange_.reset();
  if (!is_body_wanted_ && !exchange_) body_.clear();
}

void Subrequest::send_head(const http::ResponseHead& head) {
  parent_.wake();
  state_ = exchange_->has_own_response() ? State::failed : State::body;
  if (state_ == State::failed) return;
  http::ResponseHead& copy = head_.emplace(head);
  copy.reason = parent_.arena.keep(head.reason);
  copy.upgrade = {};
  for (http::Field& field : copy.fields) {
    field.name = parent_.arena.keep(field.name);
    field.value = parent_.arena.keep(field.value);
  }
}

void Subrequest::send_body(std::string_view data) {
  body_.append(data);
  is_body_wanted_ ? parent_.wake() : wake();
}

void Subrequest::send_end(const http::Fields& /*trailers*/) {
  if (state_ == State::body) state_ = State::ended;
  parent_.wake();
}

void Subrequest::abort() {
  state_ = State::failed;
  parent_.wake();
}

std::size_t Subrequest::room() const { return body_.size() < congestion_bytes ? modest_read : 0; }

}  // namespace evenkeel::proxy
