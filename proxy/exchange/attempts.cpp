#include "proxy/exchange/attempts.hpp"

#include "proxy/io/spare_descriptors.hpp"

namespace evenkeel::proxy {
namespace {

using metrics::Error;
using Reach = Setback::Reach;

// A backend that hangs up on a request that has stood still for so long has tired of the client.
constexpr Duration client_pause = std::chrono::milliseconds(250);

constexpr Duration shortest_default_ping_timeout = std::chrono::seconds(15);
constexpr unsigned most_descriptor_waits = 3;

// A quick refusal must not beat the good answer that the other of a hedged pair may bring.
bool loses_to_any_other(unsigned status) { return status >= 500 || status == 429; }

bool may_be_hedged(const upstream::OutgoingRequest& request) {
  const http::RequestHead& head = request.head();
  return (head.method == "GET" || head.method == "HEAD" || head.method == "OPTIONS") &&
         head.framing == http::Framing::none && head.upgrade.empty() && !request.logs_in();
}

}  // namespace

Attempts::Attempts(const Purpose& purpose)
    : course(purpose.worker.snapshot, purpose.caller.client),
      purpose_(purpose),
      admission_(purpose.worker, purpose.exchange) {}

Attempts::~Attempts() {
  // A client that leaves in mid-request was not waiting for the backend.
  if (first_ && first_->is_owed_a_body()) first_->verdict.bytes_moved();
  if (second_) drop(*second_);
  if (first_) drop(*first_);
}

// A client that has logged in on a connection goes back to that connection's backend.
balancer::PickRequest Attempts::pick_request(const upstream::Pool* pool) const {
  balancer::PickRequest request{.random = purpose_.worker.random,
                                .now = now(),
                                .key = course.key(),
                                .sticky = course.sticky_key(),
                                .tried = retries_.tried(),
                                .subject = subject_};
  if (pool == nullptr || purpose_.caller.reserve.shelf.empty()) return request;
  if (const auto* const login = purpose_.caller.reserve.login_in(pool->settings->name)) {
    const auto found =
        std::ranges::find(pool->endpoints, login, [](auto& each) { return each.get(); });
    if (found != pool->endpoints.end()) request.held = found - pool->endpoints.begin();
  }
  return request;
}

// It may be newer than the request. One that was removed or renamed serves its requests to the end.
std::shared_ptr<const upstream::Pool> Attempts::pool_in_force(const Attempt& attempt) const {
  auto newest = purpose_.worker.snapshot->find_pool(attempt.verdict.backend().pool);
  return newest ? newest : attempt.verdict.pool();
}

metrics::PoolCounters& Attempts::counters_of(const upstream::Pool& pool) const {
  return (*pool.counters)[purpose_.worker.index];
}

void Attempts::begin() {
  const http::RequestHead& head = purpose_.request.head();
  subject_ = balancer::Subject::of(head.method, head.authority, head.target);
  auto pool = course.pool();
  const balancer::PickRequest request = pick_request(pool.get());
  follow(admission_.ask(std::move(pool), request));
}

void Attempts::advance() {
  if (is_queued_) return follow(admission_.poll());
  if (now() >= hedge_at_) hedge();
}

Time Attempts::next_alarm() const {
  if (is_queued_) return admission_.deadline();
  return std::min({hedge_at_, first_ ? first_->next_alarm() : Time::max(),
                   second_ ? second_->next_alarm() : Time::max()});
}

void Attempts::follow(Admission::Answer answer) {
  is_queued_ = answer == Admission::Answer::waiting;
  if (answer == Admission::Answer::no_backend) error_ = last_error_;
  if (answer == Admission::Answer::overloaded) error_ = Error::overloaded;
  if (answer != Admission::Answer::granted) return;

  first_ = start(admission_.take());
  if (retries_.tried().empty()) return plan_hedge();
  counters_of(*first_->verdict.pool()).retries.add();
}

std::unique_ptr<Attempt> Attempts::start(Grant grant) {
  auto attempt = std::make_unique<Attempt>(purpose_.worker, std::move(grant));
  purpose_.outcome.note_attempt(attempt->verdict.backend());
  open(*attempt, upstream::Lane::any);
  return attempt;
}

void Attempts::open(Attempt& attempt, upstream::Lane lane) {
  const config::Http2Options& http2 = attempt.verdict.pool()->settings->http2;
  const upstream::Call call{.user = purpose_.exchange,
                            .connections = purpose_.worker.connections,
                            .request = purpose_.request,
                            .header_bytes = purpose_.worker.settings().limits.header_bytes,
                            .pooled_idle = purpose_.timeouts.pooled_idle,
                            .reserve = &purpose_.caller.reserve,
                            .lane = lane,
                            .max_streams = http2.max_streams,
                            .ping_timeout = http2.ping_timeout.value_or(std::max(
                                purpose_.timeouts.response, shortest_default_ping_timeout))};
  const auto& endpoint = attempt.endpoint();
  attempt.back.reset();
  attempt.back = upstream::open_back(
      call, endpoint, endpoint->is_shareable() ? std::nullopt : purpose_.caller.origin());
  attempt.stage = Attempt::Stage::connecting;
  attempt.await(Wait::connection, purpose_.timeouts.connect, now());
  purpose_.exchange.wake();
}

bool Attempts::connect(Attempt& attempt) {
  using Progress = upstream::Dialer::Progress;
  if (attempt.wait() == Wait::descriptor) return false;
  const Progress progress = attempt.back->connect();
  if (progress == Progress::connected) return true;
  if (progress == Progress::pending) return false;
  if (progress != Progress::shortage) {
    failed(attempt, Attempt::setback_of(progress), attempt.back->failure());
  } else if (purpose_.worker.connections.close_all() || io::release_spare_descriptors()) {
    redial(attempt);
  } else {
    wait_for_descriptor(attempt);
  }
  return false;
}

void Attempts::wait_for_descriptor(Attempt& attempt) {
  if (descriptor_waits_++ < most_descriptor_waits) {
    purpose_.worker.close_idle_connections_everywhere();
    return attempt.await(Wait::descriptor, limit_of(Wait::descriptor, purpose_.timeouts), now());
  }
  static log::Throttle throttle;
  throttle.warning(now(), "answering 503: {}", attempt.back->failure());
  attempt.verdict.cancelled();
  drop(attempt);
  if (!first_) error_ = Error::out_of_descriptors;
}

// A busy backend's kernel connects long before its program speaks. With no other backend to try,
// that is a wait for a response.
void Attempts::connect_timed_out(Attempt& attempt) {
  const config::BackendTimeouts& timeouts = purpose_.timeouts;
  if (attempt.back->connect_elsewhere()) {
    attempt.await(Wait::connection, timeouts.connect, now());
    return purpose_.exchange.wake();
  }
  Grant grant;
  if (attempt.back->awaits_greeting() && !second_) {
    grant = grant_elsewhere(attempt, Reach::unconnected);
    if (!grant.lease) return attempt.await(Wait::head, timeouts.response - timeouts.connect, now());
  }
  purpose_.worker.counters.timeouts[metrics::Timeout::connect].add();
  const Setback setback{Reach::unconnected, metrics::Failure::connect, Error::connect_timeout};
  if (!grant.lease) return failed(attempt, setback, attempt.back->failure());
  attempt.verdict.failed(setback.failure, attempt.back->failure());
  last_error_ = setback.error;
  replace(attempt, std::move(grant));
}

void Attempts::plan_hedge() {
  const upstream::Pool& pool = *first_->verdict.pool();
  if (!pool.settings->balancing.hedge || !may_be_hedged(purpose_.request)) return;
  const bool has_session = !course.sticky_key().empty() ||
                           purpose_.caller.reserve.login_in(pool.settings->name) != nullptr;
  if (has_session) return;
  if (const auto delay = Admission::hedge_delay(pool, now())) hedge_at_ = now() + *delay;
}

void Attempts::hedge() {
  hedge_at_ = Time::max();
  if (first_->wait() == Wait::body_of_lone_head) return;
  const balancer::Backend* const slow = &first_->verdict.backend();
  balancer::PickRequest request = pick_request(nullptr);
  request.tried = {&slow, 1};
  Grant grant = Admission::for_hedge(pool_in_force(*first_), request);
  if (!grant.lease) return;
  second_ = start(std::move(grant));
  second_->is_hedge = true;
}

RetryPolicy::Request Attempts::standing_in(const Attempt& attempt) const {
  const upstream::OutgoingRequest& request = purpose_.request;
  return {.is_whole = request.is_whole() && !is_committed_,
          .is_repeatable = request.is_idempotent() || attempt.stage == Attempt::Stage::connecting ||
                           attempt.back->sent() == 0};
}

bool Attempts::could_repeat(const Attempt& attempt) const {
  const RetryPolicy::Request request = standing_in(attempt);
  return request.is_whole && request.is_repeatable;
}

void Attempts::failed(Attempt& attempt, Setback setback, std::string_view why) {
  const RetryPolicy::Request request = standing_in(attempt);
  if (const auto lane = retries_.redial_after(setback.reach, request)) return open(attempt, *lane);
  const bool client_paused = setback.failure == metrics::Failure::reset &&
                             attempt.wait() == Wait::client &&
                             attempt.verdict.waited() >= client_pause;
  if (client_paused) {
    attempt.verdict.cancelled();
  } else if (setback.is_clients_doing) {
    attempt.failed_by_client(why, now());
  } else {
    attempt.verdict.failed(setback.failure, why);
  }
  auto pool = pool_in_force(attempt);
  retries_.note_failure_at(attempt.verdict.backend());
  last_error_ = setback.error;
  give_up(attempt);
  if (first_) return;  // the other of a hedged pair goes on

  if (client_paused ||
      !retries_.allows_another(setback.reach, request, *pool, counters_of(*pool), now())) {
    error_ = setback.error;
    return;
  }
  const balancer::PickRequest next = pick_request(pool.get());
  follow(admission_.ask(std::move(pool), next));
}

// A lease on another backend, if the request may have one and it is free now.
Grant Attempts::grant_elsewhere(Attempt& attempt, Reach reach) {
  retries_.note_failure_at(attempt.verdict.backend());
  const auto pool = pool_in_force(attempt);
  if (!retries_.allows_another(reach, standing_in(attempt), *pool, counters_of(*pool), now())) {
    return {};
  }
  return Admission::at_once(pool, pick_request(nullptr));
}

void Attempts::replace(Attempt& attempt, Grant grant) {
  give_up(attempt);
  counters_of(*grant.pool).retries.add();
  first_ = start(std::move(grant));
}

// The next lease is taken first, since with none the client is to get this answer.
bool Attempts::retries_status(Attempt& attempt, unsigned status) {
  const bool is_listed = std::ranges::any_of(
      attempt.verdict.pool()->settings->retry_statuses,
      [&](auto range) { return status >= range.first && status <= range.last; });
  if (second_ && (is_listed || loses_to_any_other(status))) {
    retries_.note_failure_at(attempt.verdict.backend());
    give_up(attempt);
    return true;
  }
  Grant grant = is_listed ? grant_elsewhere(attempt, Reach::unanswered) : Grant{};
  if (!grant.lease) return false;
  replace(attempt, std::move(grant));
  return true;
}

void Attempts::commit_to(Attempt& attempt) {
  is_committed_ = true;
  hedge_at_ = Time::max();
  if (!second_) return;
  Attempt& loser = &attempt == first_.get() ? *second_ : *first_;
  loser.verdict.cancelled();
  give_up(loser);
}

std::unique_ptr<Attempt> Attempts::take_winner(Attempt& attempt) {
  commit_to(attempt);
  if (attempt.is_hedge) counters_of(*attempt.verdict.pool()).hedges[metrics::Hedge::won].add();
  return std::move(first_);
}

void Attempts::cancel_all() {
  if (first_) first_->verdict.cancelled();
  if (second_) second_->verdict.cancelled();
}

void Attempts::give_up(Attempt& attempt) {
  attempt.back->give_up();
  drop(attempt);
}

void Attempts::drop(Attempt& attempt) {
  if (attempt.is_hedge) counters_of(*attempt.verdict.pool()).hedges[metrics::Hedge::lost].add();
  hedge_at_ = Time::max();
  if (&attempt == first_.get()) first_.swap(second_);
  second_.reset();
  if (first_) purpose_.exchange.wake();  // it may have missed its turn
}

}  // namespace evenkeel::proxy
