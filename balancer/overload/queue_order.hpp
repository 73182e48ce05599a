#pragma once

#include <algorithm>
#include <cstddef>

#include "balancer/options.hpp"
#include "balancer/time.hpp"

namespace evenkeel::balancer {

// Which end of a queue is served, from how the queue has been faring.
class QueueOrder {
 public:
  // A queue whose oldest has waited so long is standing.
  static constexpr Duration standing_wait = std::chrono::milliseconds(100);

  void set(const QueueOptions& options) { options_ = options; }

  void note_join(std::size_t size, Time now) {
    if (size == 1) longest_ = lost_in_a_row_ = 0;
    if (size > longest_) worsened_ = now;
    longest_ = std::max(longest_, size);
  }
  void note_oldest_served() { lost_in_a_row_ = 0; }
  void note_loss(Time now) {
    ++lost_in_a_row_;
    worsened_ = now;
  }

  // A queue that neither grows nor loses anyone is keeping up, as with a fixed number of clients.
  // Its oldest are then served before their time runs out.
  bool is_newest_first(Duration oldest_wait, Time now) const {
    if (options_.order == QueueOptions::Order::fifo) return false;
    const bool keeps_up = now - worsened_ > options_.timeout / 4;
    if (keeps_up && oldest_wait > options_.timeout / 2) return false;
    return oldest_wait > standing_wait || (is_hopeless() && !keeps_up);
  }

  // Those who would only wait out their time are told at once.
  bool sheds(Duration oldest_wait, std::size_t size) const {
    return options_.order == QueueOptions::Order::adaptive && is_hopeless() && size > reserve &&
           oldest_wait > standing_wait;
  }

 private:
  static constexpr std::size_t reserve = 16;  // are always kept, so that no place goes idle

  // A whole queue's worth have left or timed out since its oldest was last served: it is no burst.
  bool is_hopeless() const { return lost_in_a_row_ > std::max(longest_, reserve); }

  QueueOptions options_;
  std::size_t longest_ = 0;  // since it was last empty
  std::size_t lost_in_a_row_ = 0;
  Time worsened_;
};

}  // namespace evenkeel::balancer
