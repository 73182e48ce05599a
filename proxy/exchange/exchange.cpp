#include "proxy/exchange/exchange.hpp"

#include "proxy/io/spare_descriptors.hpp"
#include "proxy/routing/keys.hpp"
#include "proxy/routing/rewriting.hpp"

namespace evenkeel::proxy {
namespace {

using metrics::Error;
using metrics::Failure;
using metrics::Timeout;

// How long a backend may stay silent on `Expect: 100-continue` before the client is told to send.
constexpr Duration continue_wait = std::chrono::seconds(1);
// How long one that has answered in full may leave the rest of the request unread.
constexpr Duration unread_wait = std::chrono::seconds(3);
// One that hangs up on a request that has stood still for so long has tired of the client.
constexpr Duration client_pause = std::chrono::milliseconds(250);

}  // namespace

Exchange::Exchange(WorkerState& worker, Front& front, const Client& client)
    : Task(worker.loop), worker_(worker), front_(front), client_(client) {
  if (worker.snapshot->access_log) record_ = std::make_unique<AccessRecord>(client.ip_text, now());
}

Exchange::~Exchange() {  // NOLINT(bugprone-exception-escape): formats are checked when compiled
  if (finished()) return;
  if (state_ != State::uploading && !is_tunnel()) {
    worker_.counters.aborts.add();
    if (record_) record_->error = "client_left";
  }
  write_record();
}

void Exchange::start(http::RequestHead& head) {
  snapshot_ = worker_.snapshot;
  const config::Settings& settings = *snapshot_->settings;
  const std::string_view client_ip = find_client_ip(head, client_, settings.trusted_proxies);
  if (record_) record_->note_request(head, client_ip, worker_.random);
  to_head_request_ = head.method == "HEAD";

  if (client_.over_limit) return fail(Error::too_many_connections);
  if (client_.listener->redirect_port) return redirect(head);
  route_ = snapshot_->router.find(head.authority, head.path());
  if (route_ == nullptr) return fail(Error::no_route);
  pool_ = route_->pool;
  timeouts_ = pool_->settings->timeouts;
  if (record_) record_->note_pool(pool_->settings->name);
  if (settings.limits.body_bytes && head.content_length > settings.limits.body_bytes) {
    return fail(Error::body_too_large);
  }

  if (head.expects_continue()) continue_ = Continue::awaited;
  keep_keys(head, client_ip);
  rewrite_request(head, client_, settings.trusted_proxies, *route_->settings);
  request_.set_head(head, timeouts_.pooled_idle > Duration::zero());
  if (!begin_attempt()) fail(Error::no_backend);
}

void Exchange::refuse(const http::RequestHead& head, Error error) {
  to_head_request_ = head.method == "HEAD";
  fail(error);
}

void Exchange::redirect(const http::RequestHead& head) {
  if (head.authority.empty()) return fail(Error::bad_request);
  const std::string location = https_location(head, *client_.listener->redirect_port);
  OwnResponse response(308, "this site is served over HTTPS", to_head_request_);
  response.head().fields.emplace_back("Location", location);
  answer(response);
}

void Exchange::keep_keys(const http::RequestHead& head, std::string_view client_ip) {
  const config::Pool& pool = *pool_->settings;
  if (pool.key) keys_.append(extract_key(*pool.key, head, client_ip));
  key_size_ = keys_.size();
  if (pool.sticky_key) keys_.append(extract_key(*pool.sticky_key, head, client_ip));
}

bool Exchange::begin_attempt() {
  balancer::Lease lease = pool_->balancer.pick({.random = worker_.random,
                                                .now = now(),
                                                .key = keys_.view().substr(0, key_size_),
                                                .sticky = sticky_key(),
                                                .tried = {tried_.data(), attempts_}});
  if (!lease) return false;
  const auto& endpoint = pool_->endpoints[lease.member()];
  tried_[attempts_++] = &lease.backend();
  attempt_.emplace(worker_, std::move(lease));
  if (record_) record_->note_attempt(endpoint->backend->identity);

  // A request that may not be repeatable is worth a last look at the connection.
  connection_ =
      worker_.connections.take(*this, *endpoint, !request_.is_idempotent() || !request_.ended());
  if (connection_) {
    begin_request();
  } else {
    dial(endpoint);
  }
  return true;
}

void Exchange::dial(std::shared_ptr<upstream::Endpoint> endpoint) {
  connection_.reset();
  connection_ = worker_.connections.dial(*this, std::move(endpoint));
  state_ = State::connecting;
  expire_after(timeouts_.connect);
  wake();
}

void Exchange::connect() {
  using enum upstream::Dialer::Progress;
  upstream::Dialer& dialer = connection_->dialer();
  switch (dialer.advance()) {
    case pending:
      return;
    case connected:
      return begin_request();
    case unreachable:
      return attempt_failed(Failure::connect, Error::backend_unreachable, dialer.failure());
    case tls_failed:
      return attempt_failed(Failure::tls, Error::backend_unreachable, dialer.failure());
    case shortage:
      if (io::release_spare_descriptors() || worker_.connections.close_all()) {
        return dial(connection_->endpoint());
      }
      static log::Throttle throttle;
      throttle.warning(now(), "answering 503: {}", dialer.failure());
      return fail(Error::out_of_descriptors);
  }
}

// The front is woken first, so that a body already here leaves in one write with the head.
void Exchange::begin_request() {
  state_ = State::awaiting_head;
  head_reader_ = {};
  request_.begin(*connection_);
  set_deadline();
  if (request_.ended()) {
    connection_->stream().flush_soon();
  } else {
    front_.notify();
  }
  wake();
}

bool Exchange::wants_body() const {
  return state_ != State::connecting && !finished() && !request_.ended() &&
         !connection_->stream().congested();
}

void Exchange::take_body(std::string_view data) {
  const auto& limit = worker_.settings().limits.body_bytes;
  if (limit && !is_tunnel() && request_.body_bytes() + data.size() > *limit) {
    return fail(Error::body_too_large);
  }
  if (awaits_continue()) continue_ = Continue::not_asked;  // the client did not wait
  request_.send_body(connection_->stream(), data);
  attempt_->request_moved();
  set_deadline();
  wake();
}

void Exchange::end_body(const http::Fields& trailers) {
  if (awaits_continue()) continue_ = Continue::not_asked;
  request_.send_end(connection_->stream(), trailers);
  attempt_->request_moved();
  set_deadline();
  wake();
}

void Exchange::run() {
  if (finished()) return;
  if (state_ == State::connecting) return connect();
  send();
  if (state_ < State::uploading) receive();
}

void Exchange::send() {
  Stream& stream = connection_->stream();
  const std::size_t backlog = stream.backlog();
  connection_->flush();
  if (is_tunnel() && request_.ended()) stream.finish();
  if (stream.backlog() != backlog) set_deadline();
  if (wants_body()) front_.notify();

  const bool all_sent = request_.ended() && stream.backlog() == 0;
  if (state_ == State::uploading && (all_sent || stream.socket().broken())) finish();
}

// Called after progress. While the client is the one to act, the front keeps the time.
void Exchange::set_deadline() {
  if (state_ == State::holding_head) return;
  if (held_back_) return never_expire();
  if (state_ != State::awaiting_head) return expire_after(quiet_limit());
  if (awaits_continue()) return expire_after(continue_wait);
  if (!request_.ended() && connection_->stream().backlog() == 0) return never_expire();
  expire_after(timeouts_.response);
}

Duration Exchange::quiet_limit() const {
  const bool is_unread =
      state_ == State::uploading && !is_tunnel() && connection_->stream().backlog() > 0;
  return is_unread ? std::min(unread_wait, timeouts_.stream_idle) : timeouts_.stream_idle;
}

bool Exchange::keeps_sending(Duration limit) {
  const Duration quiet = connection_->stream().socket().time_since_last_sent();
  if (quiet >= limit) return false;
  expire_after(limit - quiet);
  return true;
}

void Exchange::expire() {
  auto& timeouts = worker_.counters.timeouts;
  if (state_ == State::connecting) {
    if (connection_->dialer().try_next_address()) {
      expire_after(timeouts_.connect);
      return wake();
    }
    timeouts[Timeout::connect].add();
    attempt_failed(Failure::connect, Error::connect_timeout, "cannot connect: timed out");
  } else if (state_ == State::holding_head) {
    read_head(false);
    wake();
  } else if (state_ != State::awaiting_head) {
    if (keeps_sending(quiet_limit())) return;
    timeouts[Timeout::stream_idle].add();
    if (record_) record_->error = "stream_idle";
    if (state_ == State::relaying) front_.abort();
    finish();
  } else if (awaits_continue()) {
    pass_interim(continue_head());
    passed_interim_ = false;  // it was ours, and ties the request to no backend
  } else if (!keeps_sending(timeouts_.response)) {
    timeouts[Timeout::response].add();
    attempt_failed(Failure::timeout, Error::response_timeout, "timed out waiting for a response");
  }
}

// RFC 9110, 9.2.2.
bool Exchange::may_send_again() const {
  return request_.is_at_hand() && !passed_interim_ &&
         (request_.is_idempotent() || !connection_->sent_any());
}

// The one place that decides whether a request is sent again.
void Exchange::attempt_failed(Failure failure, Error error, std::string_view why) {
  const bool never_connected = state_ == State::connecting;
  const bool repeatable = never_connected || (failure != Failure::protocol && may_send_again());

  // The backend closed an idle connection just as we took it, which is its right.
  const bool was_stale =
      failure == Failure::reset && connection_->was_pooled() && !connection_->received_any();
  if (was_stale && repeatable) return dial(connection_->endpoint());

  const bool client_paused = failure == Failure::reset && !request_.ended() && !awaits_continue() &&
                             connection_->stream().backlog() == 0 &&
                             attempt_->waited() >= client_pause;
  if (client_paused) return fail(error);

  attempt_->failed(failure, why);
  if (!repeatable || !retry(!never_connected)) fail(error);
}

// Among the backends of the configuration now in force, which may be newer than the request.
bool Exchange::retry(bool within_budget) {
  auto pool = worker_.snapshot->find_pool(pool_->settings->name);
  if (!pool || attempts_ >= pool->settings->attempts) return false;
  metrics::PoolCounters& counters = (*pool->counters)[worker_.index];
  if (within_budget && !pool->balancer.spend_retry(now())) {
    counters.retries_denied.add();
    return false;
  }
  connection_.reset();
  attempt_.reset();
  retry_pool_ = std::move(pool);
  pool_ = retry_pool_.get();
  if (!begin_attempt()) return false;
  counters.retries.add();
  return true;
}

}  // namespace evenkeel::proxy
