#include "proxy/exchange/verdict.hpp"

namespace evenkeel::proxy {
namespace {

using balancer::Outcome;
using metrics::Failure;

// One URL can draw a malformed answer from every backend, just as it can a 500.
Outcome outcome_of(Failure failure) {
  switch (failure) {
    case Failure::connect:
    case Failure::tls:
      return Outcome::connect_failed;
    case Failure::timeout:
      return Outcome::timeout;
    case Failure::reset:
      return Outcome::reset;
    default:
      return Outcome::server_error;
  }
}

}  // namespace

Verdict::Verdict(WorkerState& worker, Grant grant)
    : worker_(worker),
      lease_(std::move(grant.lease)),
      pool_(std::move(grant.pool)),
      start_(worker.loop.now()),
      waiting_since_(start_) {}

Verdict::~Verdict() {
  if (state_ == State::good_so_far) succeeded();
}

void Verdict::answered(unsigned status, bool is_failure) {
  backend().counters[worker_.index].count_response(status, elapsed());
  if (is_failure && status < 500) return penalise(Failure::status, "gRPC status UNAVAILABLE");
  if (is_failure) {
    std::array<char, 16> text{};
    return penalise(Failure::status,
                    {text.data(), fmt::format_to(text.data(), "status {}", status)});
  }
  pool_->balancer.observe_latency(lease_, waited(), worker_.loop.now());
  state_ = State::good_so_far;
  if (lease_.is_trial() || status == 101) succeeded();  // the end may be hours away
}

void Verdict::cancelled() {
  if (state_ == State::open) state_ = State::closed;
}

void Verdict::succeeded() {
  const auto pool = worker_.snapshot->find_pool(backend().pool);
  if (pool && pool->balancer.succeeded(lease_, waited(), worker_.loop.now()).restored) {
    log::info("pool {}: backend {} is back: a trial request succeeded", backend().pool,
              backend().identity);
  }
}

void Verdict::failed(Failure failure, std::string_view why) {
  backend().failures.warning(worker_.loop.now(), "pool {}: backend {}: {}", backend().pool,
                             backend().identity, why);
  penalise(failure, why);
}

void Verdict::penalise(Failure failure, std::string_view why) {
  if (std::exchange(state_, State::closed) == State::closed) return;
  metrics::BackendCounters& counters = backend().counters[worker_.index];
  counters.failures[failure].add();

  const auto pool = worker_.snapshot->find_pool(backend().pool);
  if (!pool) return;
  const auto ejection =
      pool->balancer.failed(lease_, outcome_of(failure), elapsed(), worker_.loop.now());
  if (ejection.ejected == nullptr) return;
  counters.ejections.add();
  log::warning("pool {}: backend {} is ejected for {:g}s after {}: {}", backend().pool,
               backend().identity, std::chrono::duration<double>(ejection.length).count(),
               lease_.is_trial() ? "a failed trial" : "consecutive failures", why);
}

}  // namespace evenkeel::proxy
