#include "proxy/access_log/access_log.hpp"
#include "proxy/exchange/exchange.hpp"
#include "proxy/routing/rewriting.hpp"

namespace evenkeel::proxy {
namespace {

using metrics::Error;
using metrics::Failure;

// Many servers write a head and its body separately, and can be killed between the two.
constexpr Duration head_hold = std::chrono::milliseconds(50);

constexpr std::uint64_t worth_pouring = std::uint64_t{16} * 1024;

Duration idle_limit(const http::ResponseHead& head, Duration configured) {
  if (!head.keep_alive) return {};
  if (!head.keep_alive_seconds) return configured;
  constexpr std::uint64_t a_year = 365ULL * 24 * 3600;
  const Duration theirs = std::chrono::seconds(std::min(*head.keep_alive_seconds, a_year));
  const Duration margin = std::min<Duration>(std::chrono::seconds(1), theirs / 2);
  return std::min(configured, theirs - margin);
}

}  // namespace

void Exchange::resume() {
  if (!held_back_ || finished() || front_.congested()) return;
  held_back_ = false;
  set_deadline();
  wake();
}

// One read for each run, so that a large response takes turns with the rest.
void Exchange::receive() {
  if (front_.congested()) {
    held_back_ = true;
    return set_deadline();
  }
  const io::Flow flow = read_or_pour();
  if (flow == io::Flow::ended || flow == io::Flow::failed) return backend_closed(flow);
  if (flow == io::Flow::moved) {
    Step step = Step::again;
    while (step == Step::again) step = state_ == State::relaying ? pass_body() : read_head(true);
    if (step == Step::stop) return;
    if (state_ == State::relaying) set_deadline();
    if (connection_->stream().readable() || front_.congested()) wake();
  }
  connection_->stream().input().trim();
}

io::Flow Exchange::read_or_pour() {
  const std::uint64_t awaited = body_reader_.counted_bytes();
  const bool pays = awaited >= worth_pouring && worker_.pipe && connection_->stream().can_pour();
  Stream* const sink = pays ? front_.bare_stream() : nullptr;
  if (sink == nullptr) return connection_->read().flow;

  const io::Transfer transfer = connection_->pour(*sink, awaited, worker_.pipe);
  body_reader_.skip(transfer.bytes);
  response_bytes_ += transfer.bytes;
  front_.notify();
  return transfer.flow;
}

Exchange::Step Exchange::read_head(bool may_hold) {
  io::Buffer& input = connection_->stream().input();
  http::ResponseHead& head = worker_.response;
  const auto [size, error] = head_reader_.read_response(
      input.view(), snapshot_->settings->limits.header_bytes, to_head_request_, head);
  if (!error && size == 0) return Step::need_more;

  const bool may_switch = request_.asks_upgrade() && request_.ended();
  if (error || (head.status == 101 && !may_switch)) {
    attempt_failed(Failure::protocol, Error::bad_response,
                   "its response is malformed, or its head is over limits.header_bytes");
    return Step::stop;
  }
  if (may_hold && head.framing == http::Framing::length && input.size() == size &&
      may_send_again()) {
    state_ = State::holding_head;
    expire_after(head_hold);
    return Step::need_more;
  }

  input.consume(size);
  if (head.is_interim()) {
    pass_interim(head);
  } else {
    pass_head(head);
  }
  return Step::again;
}

void Exchange::pass_interim(const http::ResponseHead& head) {
  if (head.status == 100) {
    if (std::exchange(continue_, Continue::given) == Continue::given) return;
    if (!request_.ended()) set_deadline();
  }
  passed_interim_ = true;
  front_.send_interim(head);
}

void Exchange::pass_head(http::ResponseHead& head) {
  if (record_) record_->backend_time = attempt_->elapsed();
  attempt_->answered(head.status, *pool_);
  body_reader_ = {head, snapshot_->settings->limits.header_bytes};
  // A backend that answered early may never read the rest of the request.
  idle_limit_ = request_.ended() ? idle_limit(head, timeouts_.pooled_idle) : Duration::zero();

  apply_rules(route_->settings->response_headers, head.fields);
  if (pool_->settings->balancing.sticky_cookie) {
    const std::string_view value = pool_->balancer.cookie_value(attempt_->member());
    if (value != sticky_key()) {
      set_sticky_cookie(head.fields, pool_->settings->sticky_key->name, value, client_.secure());
    }
  }
  send_head(head);

  state_ = State::relaying;
  request_.forget();
  if (is_tunnel()) request_.become_tunnel();
  keys_.clear();
  route_ = nullptr;
  pool_ = nullptr;
  retry_pool_.reset();
  snapshot_.reset();
  set_deadline();
}

Exchange::Step Exchange::pass_body() {
  using enum http1::Piece::Kind;
  const http1::Piece piece = body_reader_.next(connection_->stream().input(), worker_.trailers);
  if (piece.kind == need_more) return Step::need_more;
  if (piece.kind == data) {
    response_bytes_ += piece.data.size();
    front_.send_body(piece.data);
    return Step::again;
  }
  if (piece.kind == end) {
    response_ended(worker_.trailers);
  } else {
    attempt_->failed(Failure::protocol, "its response has a malformed chunk");
    fail(Error::bad_response);
  }
  return Step::stop;
}

void Exchange::backend_closed(io::Flow how) {
  if (state_ != State::relaying) {
    return attempt_failed(Failure::reset, Error::backend_failed,
                          "it closed the connection without answering");
  }
  if (how == io::Flow::ended && body_reader_.ends_at_close()) return response_ended({});
  if (!is_tunnel()) attempt_->failed(Failure::reset, "it closed the connection in mid-response");
  fail(Error::backend_failed);
}

// A backend that accepts a request before it has all of it still gets the rest.
void Exchange::response_ended(const http::Fields& trailers) {
  front_.send_end(trailers);
  const bool all_sent = request_.ended() && connection_->stream().backlog() == 0;
  if (!all_sent && status_ < 300 && !awaits_continue()) {
    state_ = State::uploading;
    connection_->stream().input().clear();
    return set_deadline();
  }
  if (all_sent) worker_.connections.keep(std::move(connection_), idle_limit_);
  finish();
}

void Exchange::fail(Error error) {
  if (finished()) return;
  const metrics::ErrorKind& kind = metrics::kind_of(error);
  if (record_) record_->error = kind.name;
  if (status_ != 0) {
    if (state_ == State::relaying) front_.abort();
    return finish();
  }
  worker_.counters.errors[error].add();
  OwnResponse response(kind.status, kind.cause, to_head_request_);
  if (route_ != nullptr) apply_rules(route_->settings->response_headers, response.head().fields);
  answer(response);
}

void Exchange::answer(OwnResponse& response) {
  send_head(response.head());
  response_bytes_ = response.body().size();
  if (response_bytes_ > 0) front_.send_body(response.body());
  front_.send_end({});
  finish();
}

void Exchange::send_head(const http::ResponseHead& head) {
  status_ = head.status;
  worker_.counters.responses[metrics::status_class(status_)].add();
  front_.send_head(head);
}

void Exchange::finish() {
  state_ = State::finished;
  connection_.reset();
  attempt_.reset();
  snapshot_.reset();
  never_expire();
  write_record();
  front_.notify();
}

void Exchange::write_record() {
  if (!record_ || !worker_.snapshot->access_log) return;
  constexpr unsigned client_left = 499;  // as nginx logs it
  record_->status = status_ == 0 ? client_left : status_;
  record_->bytes_sent = response_bytes_;
  record_->bytes_received = request_.body_bytes();
  record_->duration = now() - record_->start;
  worker_.snapshot->access_log->write(*record_);
}

}  // namespace evenkeel::proxy
