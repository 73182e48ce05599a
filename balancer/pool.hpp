#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "balancer/lease.hpp"
#include "balancer/member.hpp"
#include "balancer/options.hpp"
#include "balancer/pick_request.hpp"
#include "balancer/pool_state.hpp"
#include "balancer/random.hpp"

namespace evenkeel::balancer {

enum class Standing : std::uint8_t;
class StickyTokens;

// Decides which backends may serve a request, and lets its strategy choose among them.
// Immutable, and shared by all workers.
class Pool {
 public:
  // Called on one thread at a time for a given state, while older pools still serve from it.
  // Building a pool that is then thrown away leaves the serving one unaffected.
  // Throws std::length_error if a ring would have more than `max_virtual_nodes`.
  Pool(std::vector<Member> members, const PoolOptions& options, std::shared_ptr<PoolState> state);
  Pool(Pool&& other) noexcept;
  Pool& operator=(Pool&& other) noexcept;
  ~Pool();

  // An empty lease if nothing can serve. A pick with nothing tried counts towards the budget.
  Lease pick(const PickRequest& request) const;

  // The time to a good response head, for `peak_ewma`.
  void observe_latency(const Lease& lease, Duration latency, Time now) const;
  // Returns the length of the ejection, if this failure began or renewed one. The lease may come
  // from an earlier pool of the same name. `elapsed` is how long the attempt took.
  // A trial that fails with a status code ends the ejection if status codes may not renew it.
  std::optional<Duration> failed(const Lease& lease, Outcome cause, Duration elapsed,
                                 Time now) const;
  // Takes one retry from the budget.
  bool spend_retry(Time now) const;

  std::span<const Member> members() const { return members_; }
  bool hashed() const { return hashed_; }
  // The opaque value of the sticky cookie that names a member; empty if the pool is not sticky.
  std::string_view cookie_value(std::size_t member) const;
  bool cookie_names_member(std::string_view value) const;
  // From now on the sticky key belongs to the member. Does nothing in a pool with no sticky table.
  void learn_sticky(std::string_view key, std::size_t member, Time now, Random& random) const;

  // Off the request path; one thread at a time. Each member's share of keys as things stand.
  std::vector<double> key_shares() const;
  // The member that owns each of `count` evenly spaced points of the ring; empty with no ring.
  std::vector<std::uint32_t> ring_picture(std::size_t count) const;

 private:
  struct Tier;

  // The tier that takes requests now, and which of its seats do.
  struct Serving {
    const Tier* tier = nullptr;
    std::vector<bool> usable;

    bool operator==(const Serving&) const = default;
  };

  Lease pick_by_table(const PickRequest& request) const;
  Lease pick_preferring(std::optional<std::uint32_t> held, const PickRequest& request) const;
  Lease pick_from(const Tier& tier, const PickRequest& request, Standing worst) const;
  Lease take(std::uint32_t member, std::uint32_t load_limit, Standing worst, Time now) const;
  void observe(const Lease& lease, Outcome outcome, Duration elapsed, Time now) const;
  bool status_may_eject(const Backend& backend) const;
  Serving serving() const;

  std::vector<Member> members_;
  PoolOptions options_;
  std::shared_ptr<PoolState> state_;
  bool hashed_;
  std::vector<Tier> tiers_;  // the primaries, then the backups; none is empty
  std::unique_ptr<const StickyTokens> sticky_tokens_;
  std::shared_ptr<StickyTable> sticky_table_;

  mutable Serving shares_made_for_;
  mutable std::vector<double> shares_;
};

}  // namespace evenkeel::balancer
