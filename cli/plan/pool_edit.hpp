#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "balancer/pool.hpp"
#include "cli/report/progress.hpp"
#include "config/settings.hpp"

namespace evenkeel::cli {

// Fractions of all keys.
struct KeyMovement {
  double moved = 0;
  // These two are for a pool that is hashed by the same key before and after, and is not sticky.
  std::optional<double> least_possible;  // for any placement that changes the shares like this
  std::optional<double> modulo;          // if the owner were the hash modulo the total weight
};

// One pool before and after an edit. A pool that a file lacks is given as an empty one.
class PoolEdit {
 public:
  static constexpr std::size_t progress_steps = 1'000;

  struct Side {
    explicit Side(const config::Pool& given);

    const config::Pool& settings;
    balancer::Pool model;
    std::vector<double> shares;
  };

  PoolEdit(const config::Pool& old_pool, const config::Pool& new_pool);

  const Side& before() const { return before_; }
  const Side& after() const { return after_; }

  // What an old backend has become: the one with its identity, or else a newcomer at its address.
  std::optional<std::size_t> successor(std::size_t old_backend) const {
    return successors_[old_backend];
  }

  // Advances the progress by at most `progress_steps`.
  KeyMovement key_movement(Progress& progress) const;

 private:
  KeyMovement movement_of_sample(Progress& progress) const;
  KeyMovement movement_when_placed_afresh() const;
  KeyMovement movement_of_sticky_keys() const;

  Side before_;
  Side after_;
  std::vector<std::optional<std::size_t>> successors_;
};

}  // namespace evenkeel::cli
