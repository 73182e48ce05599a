#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "balancer/candidates.hpp"
#include "balancer/options.hpp"
#include "balancer/pool_state.hpp"

namespace evenkeel::balancer {

class Ring;

struct Choice {
  static constexpr std::uint32_t unlimited = Load::unlimited;

  // Implicit, since most strategies have no more to say than the backend.
  Choice(BackendIndex chosen, std::uint32_t limit = unlimited) : index(chosen), load_limit(limit) {}

  BackendIndex index;
  // If other workers bring the backend's load to this first, the strategy is asked again.
  std::uint32_t load_limit;
};

// Answers "which backend?". It is called from every worker at once, allocates nothing, takes no
// lock, and gets its randomness and its time from the request.
class Strategy {
 public:
  virtual ~Strategy() = default;

  // One of the backends that `candidates` admits; nothing only if it admits none.
  virtual std::optional<Choice> choose(const Candidates& candidates) const = 0;

  // An attempt begins, whoever chose its backend. The result is kept as its lease's number.
  virtual std::uint32_t note_sent(Backend& /*backend*/, Time /*now*/) const { return 0; }

  // How long an attempt took, for a strategy that learns from it.
  virtual void observe(const Lease& /*lease*/, Outcome /*outcome*/, Duration /*elapsed*/,
                       Time /*now*/) const {}

  // Whether its memory is to be told of the end of each lease.
  virtual bool follows_leases() const { return false; }

  // The ring that places keys, if there is one. Without, keys are shared exactly by weight.
  virtual const Ring* ring() const { return nullptr; }
};

// What a strategy is made from. The group is not empty, and the memory outlives the strategy.
struct StrategySetup {
  const Group& group;
  const StrategyOptions& options;
  StrategyMemory& memory;
};

}  // namespace evenkeel::balancer
