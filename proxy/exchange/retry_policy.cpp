#include "proxy/exchange/retry_policy.hpp"

namespace evenkeel::proxy {
namespace {

using Reach = UpstreamError::Reach;

constexpr unsigned most_redials = 4;
constexpr std::size_t most_backends_tried = 64;

bool is_safe_to_repeat(Reach reach, RetryPolicy::Request request) {
  if (reach == Reach::bad_response || !request.is_whole) return false;
  return request.is_repeatable || reach <= Reach::unprocessed;
}

}  // namespace

// A request that is first on a connection is the last that a busy backend would turn down.
std::optional<upstream::ReusePolicy> RetryPolicy::redial_after(Reach reach, Request request) {
  const bool is_blameless = reach == Reach::stale || reach == Reach::unprocessed;
  if (!is_blameless || !is_safe_to_repeat(reach, request) || redials_ == most_redials) {
    return std::nullopt;
  }
  if (redials_++ == 0 && reach == Reach::unprocessed) return upstream::ReusePolicy::any;
  return redials_ <= most_redials / 2 ? upstream::ReusePolicy::fresh : upstream::ReusePolicy::first;
}

// Unless the file says how many, a refusal uses up no attempt, so that a request finds the few
// backends that are left. The budget is for retries that add to the backends' work.
bool RetryPolicy::allows_another(Reach reach, Request request, const upstream::Pool& pool,
                                 metrics::PoolCounters& counters, Time now) {
  const std::uint32_t most = pool.settings->attempts;
  if (!is_safe_to_repeat(reach, request)) return false;
  if (reach == Reach::refused && !pool.settings->attempts_is_set) {
    return tried_.size() < most_backends_tried;
  }
  if (attempts_++ >= most) return false;
  if (reach <= Reach::unprocessed || pool.balancer.spend_retry(now)) return true;
  counters.retries_denied.add();
  return false;
}

}  // namespace evenkeel::proxy
