#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "metrics/labels.hpp"
#include "proxy/http/error.hpp"
#include "proxy/upstream/pool.hpp"
#include "proxy/upstream/upstream_stream.hpp"

namespace evenkeel::proxy {

// How an attempt failed before any final head, in the terms that decide what comes next.
struct UpstreamError {
  // How far the request got.
  enum class Reach : std::uint8_t {
    refused,      // at once, which cost nobody any time
    unconnected,  // nothing was sent
    unprocessed,  // it was sent, and the backend vouches that it did nothing
    stale,        // it was sent on a pooled connection that had just closed
    unanswered,
    bad_response,  // every backend would be likely to do the same
  };

  Reach reach;
  metrics::Failure failure;
  Error error;  // for the client, if nothing comes next
  bool is_clients_doing = false;
};

// Decides whether one request is sent again, and remembers where it has been.
class RetryPolicy {
 public:
  // What is known of the request when an attempt fails.
  struct Request {
    bool is_whole;       // all that was taken of it is kept, and the client has heard nothing
    bool is_repeatable;  // RFC 9110, 9.2.2; or none of it has left
  };

  // Whether the same backend gets it again, as neither a failure nor another attempt.
  std::optional<upstream::ReusePolicy> redial_after(UpstreamError::Reach reach, Request request);
  // Whether another backend may get it, in the pool now in force. That spends the pool's budget.
  bool allows_another(UpstreamError::Reach reach, Request request, const upstream::Pool& pool,
                      metrics::PoolCounters& counters, Time now);

  void note_failure_at(const balancer::Backend& backend) { tried_.push_back(&backend); }
  std::span<const balancer::Backend* const> tried() const { return tried_; }

 private:
  std::vector<const balancer::Backend*> tried_;
  std::uint8_t attempts_ = 1;
  std::uint8_t redials_ = 0;
};

}  // namespace evenkeel::proxy
