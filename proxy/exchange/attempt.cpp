#include "proxy/exchange/attempt.hpp"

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

Attempt::Attempt(WorkerState& worker, balancer::Lease lease)
    : worker_(worker),
      lease_(std::move(lease)),
      start_(worker.loop.now()),
      waiting_since_(start_) {}

Attempt::~Attempt() {
  if (verdict_ == Verdict::good_so_far) succeeded();
}

void Attempt::answered(unsigned status, const upstream::Pool& pool) {
  backend().counters[worker_.index].count_response(status, elapsed());
  if (status >= 500) {
    std::array<char, 16> text{};
    return penalise(Failure::status,
                    {text.data(), fmt::format_to(text.data(), "status {}", status)});
  }
  pool.balancer.observe_latency(lease_, waited(), worker_.loop.now());
  verdict_ = Verdict::good_so_far;
  if (lease_.is_trial() || status == 101) succeeded();  // the end may be hours away
}

void Attempt::succeeded() {
  const auto pool = worker_.snapshot->find_pool(backend().pool);
  if (pool && pool->balancer.succeeded(lease_, waited(), worker_.loop.now()).restored) {
    log::info("pool {}: backend {} is back: a trial request succeeded", backend().pool,
              backend().identity);
  }
}

void Attempt::failed(Failure failure, std::string_view why) {
  backend().failures.warning(worker_.loop.now(), "pool {}: backend {}: {}", backend().pool,
                             backend().identity, why);
  penalise(failure, why);
}

void Attempt::penalise(Failure failure, std::string_view why) {
  if (std::exchange(verdict_, Verdict::failed) == Verdict::failed) return;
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
