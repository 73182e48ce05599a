#include "proxy/exchange/exchange.hpp"

#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy {

using metrics::Error;
using metrics::Failure;
using metrics::Timeout;
using UpstreamEvent = upstream::UpstreamEvent::Kind;

Exchange::Exchange(WorkerState& worker, DownstreamStream& downstream,
                   DownstreamConnection& connection)
    : Task(worker.loop),
      worker_(worker),
      downstream_(downstream),
      outcome_(worker, connection.client),
      reply_(worker, downstream, outcome_),
      attempts_(std::make_unique<Attempts>(
          Attempts::Scope{worker, *this, connection, outcome_, request_, timeouts_})) {}

Exchange::~Exchange() {  // NOLINT(bugprone-exception-escape): formats are checked when compiled
  if (finished()) return;
  const bool was_served = winner_ && (winner_->stage == Stage::uploading || reply_.is_tunnel());
  const bool is_cut = !worker_.closing_reason.empty();
  if (is_cut) {
    outcome_.cut(worker_.closing_reason);
    if (attempts_) attempts_->cancel_all();
  } else if (!was_served) {
    outcome_.abandoned();
    if (winner_ && owes_length_ && !is_held_back_) winner_->result.client_left_in_mid_body();
  }
  if (request_.is_grpc) {
    outcome_.ended_call(is_cut ? grpc::Status::unavailable : grpc::Status::cancelled);
  }
  outcome_.conclude(request_.body_bytes());
}

// The request: from its route to a backend.

std::string_view Exchange::note_request(http::RequestHead& head) {
  const std::string_view client_ip = attempts_->course.find_client_ip(head);
  outcome_.note_request(head, client_ip);
  reply_.note_request(head);
  return client_ip;
}

void Exchange::refuse(http::RequestHead& head, Error error) {
  note_request(head);
  fail(error);
}

void Exchange::start(http::RequestHead& head) {
  Course& course = attempts_->course;
  const std::string_view client_ip = note_request(head);
  if (const auto error = course.set(head, client_ip, worker_.random, now())) return fail(*error);
  if (const auto pool = course.pool()) return forward(head, *pool);
  outcome_.answered(course.own_answer());
  reply_.send_whole(course.own_response(head));
  finish();
}

void Exchange::forward(http::RequestHead& head, const upstream::Pool& pool) {
  outcome_.note_pool(pool, reply_.is_to_grpc());
  timeouts_ = attempts_->course.timeouts();
  is_grpc_stream_ = reply_.is_to_grpc() && head.version == 20 && !pool.carries_upgrades();
  if ((head.is_raw() || is_grpc_stream_) && !timeouts_.stream_idle_is_set) {
    timeouts_.stream_idle = Duration::max();
  }
  body_limit_ = attempts_->course.body_limit().value_or(UINT64_MAX);
  if (head.content_length > body_limit_) return fail(Error::body_too_large);
  if (!head.upgrade.empty() && !pool.carries_upgrades()) {
    // An offer may be ignored (RFC 9110, 7.8), but a WebSocket's client would be left to guess why.
    if (http::starts_ignoring_case(head.upgrade, "websocket")) return fail(Error::cannot_upgrade);
    head.upgrade = {};
  }

  if (head.expects_continue()) continue_ = Continue::awaited;
  request_.set_head(head);
  request_.is_grpc = reply_.is_to_grpc();
  if (const auto timeout = request_.is_grpc ? grpc::timeout_of(head.fields) : std::nullopt) {
    request_.deadline = now() + *timeout;
  }
  attempts_->begin();
  if (Attempt* const attempt = current()) connect(*attempt);
  settle();
}

// The front is woken first, so that a body already here leaves in one write with the head.
bool Exchange::connect(Attempt& attempt) {
  if (!attempts_->connect(attempt)) return false;
  attempt.stage = Stage::awaiting_head;
  renew_deadline(attempt);
  if (wants_body()) downstream_.notify();
  return true;
}

bool Exchange::wants_body() const {
  const Attempt* const attempt = current();
  if (attempt == nullptr || attempt->stage == Stage::connecting || request_.ended()) return false;
  return (!request_.head().is_raw() || reply_.is_tunnel()) && !attempt->stream->congested();
}

void Exchange::take_body(std::string_view data) {
  const std::uint64_t total = request_.body_bytes() + data.size();
  if (total > body_limit_ && !reply_.is_tunnel()) return fail(Error::body_too_large);
  upstream::UpstreamStream& back = *current()->stream;
  request_.add_body(data, (request_.is_idempotent() && total <= upstream::longest_kept_body) ||
                              back.may_refuse());
  back.send_body(data);
  body_moved();
}

std::optional<io::Flow> Exchange::splice_body(Stream& from) {
  Stream* const sink = reply_.is_tunnel() ? winner_->stream->bare_stream() : nullptr;
  if (sink == nullptr || !from.should_splice_to(*sink) || !worker_.pipe) return std::nullopt;
  const io::Transfer transfer = from.splice(*sink, UINT64_MAX, worker_.pipe);
  request_.skip_body(transfer.bytes);
  if (transfer.bytes > 0) body_moved();
  return transfer.flow;
}

void Exchange::end_body() {
  worker_.trailers.clear();
  end_body(worker_.trailers);
}

void Exchange::end_body(http::Fields& trailers) {
  if (!trailers.empty()) worker_.snapshot->router.remove_forged_trailers(trailers);
  http::remove_forbidden_request_trailers(trailers);
  request_.end(trailers);
  current()->stream->send_end(trailers);
  body_moved();
}

void Exchange::body_moved() {
  if (continue_ == Continue::awaited) continue_ = Continue::not_asked;  // the client did not wait
  current()->result.bytes_moved();
  renew_deadline(*current());
  wake();
}

std::size_t Exchange::held_bytes() const {
  const Attempt* const attempt = current();
  return request_.held_bytes() + (attempt != nullptr ? attempt->stream->held_bytes() : 0);
}

void Exchange::client_half_closed() {
  if (Attempt* const attempt = current()) attempt->result.client_half_closed();
}

// The response: from a backend to the client.

void Exchange::run() {
  if (attempts_) attempts_->advance();
  if (Attempt* const attempt = current()) drive(*attempt);
  if (Attempt* const hedge = attempts_ ? attempts_->second() : nullptr) drive(*hedge);
  settle();
}

void Exchange::drive(Attempt& attempt) {
  if (attempt.stage == Stage::connecting) {
    if (connect(attempt)) wake();
    return;
  }
  // The wait for an answer to a bare head has begun already, however late we hear that it has left.
  const bool is_bare_head = request_.ended() && request_.body_bytes() == 0;
  if (attempt.flush() && !is_bare_head) renew_deadline(attempt);
  if (wants_body()) downstream_.notify();
  if (attempt.stage != Stage::uploading) return receive(attempt, true);

  const bool is_all_sent = request_.ended() && attempt.stream->backlog() == 0;
  if (!is_all_sent && attempt.stream->listens()) return;
  if (!is_all_sent && reply_.is_tunnel()) downstream_.abort();
  finish();
}

void Exchange::resume() {
  if (!is_held_back_ || downstream_.room() == 0) return;
  is_held_back_ = false;
  if (winner_) winner_->result.bytes_moved();
  if (Attempt* const attempt = current()) renew_deadline(*attempt);
  wake();
}

void Exchange::receive(Attempt& attempt, bool holds_lone_head) {
  const std::size_t room = downstream_.room();
  if (room == 0) {
    attempt.stream->hold_back();
    if (!std::exchange(is_held_back_, true)) renew_deadline(attempt);
    return;
  }
  upstream::ReadTarget target{worker_.response, worker_.trailers, room,
                              winner_ && worker_.pipe ? downstream_.bare_stream() : nullptr,
                              &worker_.pipe};
  for (bool has_moved = false;; has_moved = true) {
    target.holds_lone_head = holds_lone_head && attempts_ && attempts_->could_repeat(attempt);
    const upstream::UpstreamEvent event = attempt.stream->receive(target);
    switch (event.kind) {
      case UpstreamEvent::nothing:
        if (has_moved && winner_) response_moved();
        if (downstream_.room() == 0) wake();
        return;
      case UpstreamEvent::lone_head:
        if (attempt.wait() == Wait::body_of_lone_head) return;
        return attempt.await(Wait::body_of_lone_head, limit_of(Wait::body_of_lone_head, timeouts_),
                             now());
      case UpstreamEvent::head:
        if (!pass_head(attempt, target.head)) return;
        break;
      case UpstreamEvent::data:
        reply_.send_body(event.data);
        break;
      case UpstreamEvent::spliced:
        outcome_.sent(event.spliced);
        downstream_.notify();
        break;
      case UpstreamEvent::end:
        return response_ended(target.trailers);
      default:
        return upstream_failed(attempt, event.kind);
    }
  }
}

// A TCP backend has not done well until it has sent something.
void Exchange::response_moved() {
  if (request_.head().is_raw() && outcome_.has_sent_body()) winner_->result.became_stream();
  winner_->result.bytes_moved();
  renew_deadline(*winner_);
}

// Returns whether the attempt goes on.
bool Exchange::pass_head(Attempt& attempt, http::ResponseHead& head) {
  if (head.is_interim()) {
    if (head.status == 100 && continue_ == Continue::given) return true;
    attempts_->commit_to(attempt);
    pass_interim(head);
    return true;
  }
  AttemptResult& result = attempt.result;
  const bool is_unavailable =
      request_.is_grpc && grpc::status_in(head.fields) == grpc::Status::unavailable;
  result.answered(head.status, head.status >= 500 || is_unavailable);
  if (attempts_->retries_status(attempt, head.status)) return false;

  outcome_.note_answer(result.backend(), result.elapsed());
  attempts_->course.adapt(head, *result.pool(), result.lease(), worker_.random, now());
  reply_.send_head(head);
  winner_ = attempts_->take_winner(attempt);
  attempts_.reset();
  result.release_pool();
  request_.forget();
  owes_length_ = head.framing == http::Framing::length && request_.ended();
  const bool is_stream = reply_.is_tunnel() || (request_.is_grpc && !request_.ended());
  if (is_stream && !request_.head().is_raw()) result.became_stream();
  if (reply_.is_tunnel()) {
    request_.become_tunnel();
    worker_.tunnels.push_back(*this);
  }
  attempt.stage = Stage::relaying;
  return true;
}

void Exchange::pass_interim(const http::ResponseHead& head) {
  if (head.status == 100) {
    continue_ = Continue::given;
    if (!request_.ended()) renew_deadline(*current());
  }
  downstream_.send_interim(head);
}

// A backend that accepts a request before it has all of it still gets the rest. A gRPC call is over
// once it has its status.
void Exchange::response_ended(const http::Fields& trailers) {
  if (request_.is_grpc && grpc::status_in(trailers) == grpc::Status::unavailable) {
    winner_->result.failed(Failure::status, "it ended a call with the gRPC status UNAVAILABLE");
  }
  reply_.send_end(trailers);
  const bool is_all_sent = request_.is_all_here() && winner_->stream->backlog() == 0;
  if (is_all_sent || outcome_.status() >= 300 || continue_ == Continue::awaited ||
      request_.is_grpc) {
    return finish();
  }
  winner_->stage = Stage::uploading;
  renew_deadline(*winner_);
  wake();
}

void Exchange::upstream_failed(Attempt& attempt, UpstreamEvent event) {
  if (event == UpstreamEvent::cancelled && request_.is_grpc) {
    attempt.result.cancelled();
    if (now() >= request_.deadline) return fail(Error::deadline_exceeded);
    reply_.pass_cancellation();
    return finish();
  }
  const UpstreamError cause = Attempt::error_of(event);
  reply_.note_failure(Error::backend_failed, attempt.stream->status_of_failure());
  if (attempts_) return attempts_->failed(attempt, cause, attempt.stream->failure());
  const bool has_served =
      reply_.is_tunnel() && (!request_.head().is_raw() || outcome_.has_sent_body());
  if (cause.is_clients_doing) {
    attempt.failed_by_client(attempt.stream->failure(), now());
  } else if (!has_served) {
    attempt.result.failed(cause.failure, attempt.stream->failure());
  }
  fail(cause.error);
}

// Deadlines.

Wait Exchange::awaited_by(const Attempt& attempt) const {
  const bool has_backlog = attempt.stream->backlog() > 0;
  if (attempt.stage == Stage::uploading) {
    return has_backlog && !reply_.is_tunnel() ? Wait::reader : Wait::stream;
  }
  if (is_held_back_ && !request_.head().is_raw()) return Wait::client;
  if (attempt.stage == Stage::relaying) return Wait::stream;
  if (continue_ == Continue::awaited) return Wait::permission;
  if (request_.ended() || has_backlog) return Wait::head;
  return is_grpc_stream_ ? Wait::stream : Wait::client;
}

void Exchange::renew_deadline(Attempt& attempt) {
  if (attempt.stage == Stage::connecting) return;
  if (attempt.stage == Stage::awaiting_head && attempt.wait() == Wait::body_of_lone_head &&
      !is_held_back_)
    return;
  const Wait wait = awaited_by(attempt);
  attempt.await(wait, limit_of(wait, timeouts_), now());
}

void Exchange::expire() {
  if (now() >= request_.deadline) return fail(Error::deadline_exceeded);
  // A connection or a head that came in this very turn is in time.
  run();
  for (Attempt* attempt : {current(), attempts_ ? attempts_->second() : nullptr}) {
    if (attempt == nullptr) continue;
    if (attempt->is_overdue(now())) {
      time_out(*attempt);
      break;
    }
    if (attempt->is_owed_a_head() && now() >= attempt->result.look_again_at()) {
      attempt->result.still_waiting();
    } else if (attempt->is_owed_a_body() && now() >= attempt->result.stream_at()) {
      attempt->result.request_is_stream();
    }
  }
  settle();
}

void Exchange::time_out(Attempt& attempt) {
  auto& timeouts = worker_.counters.timeouts;
  const Wait wait = attempt.wait();
  const Duration limit = limit_of(wait, timeouts_);
  if (wait == Wait::connection) {
    attempts_->connect_timed_out(attempt);
  } else if (wait == Wait::descriptor) {
    attempts_->redial(attempt);
  } else if (wait == Wait::body_of_lone_head) {
    attempt.await(Wait::head, timeouts_.response, now());
    receive(attempt, false);
  } else if (wait == Wait::permission) {
    pass_interim(continue_head());  // it is ours, and ties the request to no backend
  } else if (const Duration quiet = attempt.stream->time_since_last_sent(); quiet < limit) {
    attempt.await(wait, limit - quiet, now());  // a slow reader, and not a stalled one
  } else if (wait == Wait::head) {
    timeouts[Timeout::response].add();
    attempts_->failed(attempt,
                      {UpstreamError::Reach::unanswered, Failure::timeout, Error::response_timeout},
                      "timed out waiting for a response");
  } else {
    timeouts[Timeout::stream_idle].add();
    // The call had no deadline of its own, and its client may open it again.
    reply_.note_failure(Error::body_timeout, grpc::Status::unavailable);
    if (attempts_) return fail(Error::body_timeout);
    cut("stream_idle", grpc::Status::unavailable);
  }
}

// After each step: acts on a search that has failed, and sets the next alarm.
void Exchange::settle() {
  if (winner_) return expire_at(std::min(winner_->next_alarm(), request_.deadline));
  if (!attempts_) return;
  if (const auto error = attempts_->error()) return fail(*error);
  if (attempts_->is_queued()) downstream_.notify();
  expire_at(std::min(attempts_->next_alarm(), request_.deadline));
}

// The end.

void Exchange::fail(Error error) {
  if (winner_) return cut(metrics::kind_of(error).name, reply_.status_for(error));
  if (!attempts_) return;
  if (error != Error::deadline_exceeded)
    attempts_->cancel_all();  // that one is like a client leaving
  reply_.refuse(error, attempts_->course.error_response(error));
  finish();
}

void Exchange::close_if_to(const upstream::Backend& backend) {
  if (winner_ && &winner_->result.backend() == &backend)
    cut("backend_down", grpc::Status::unavailable);
}

void Exchange::cut(std::string_view reason, grpc::Status status) {
  outcome_.cut(reason);
  if (winner_->stage == Stage::relaying) reply_.break_off(status, reason);
  finish();
}

void Exchange::finish() {
  attempts_.reset();
  winner_.reset();
  never_expire();
  outcome_.conclude(request_.body_bytes());
  downstream_.notify();
}

}  // namespace evenkeel::proxy
