#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "balancer/time.hpp"

namespace evenkeel::balancer {

// A backend's latency over some dozens of attempts at one limit. They are chosen as they are sent:
// the first to come back would be the quickest, and no fair sample.
class Round {
 public:
  static constexpr std::size_t fewest_samples = 8;
  static constexpr std::size_t most_samples = 96;

  enum class Fate : std::uint8_t {
    waiting,
    answered,
    given_up,  // its latency would have been longer
    deserted,  // the same, while the backend answered nobody
    failed,    // a quick failure is no sign of room
    withdrawn,
  };

  // Levels are logarithms of seconds, so that their differences are ratios of latency.
  struct Reading {
    double level = 0;   // from the middle half, which a few slow URLs do not move
    double error = 0;   // the standard error of that
    double spread = 0;  // from the lower quartile to the upper
    double lowest_level = 0;
    double concurrency = 0;
    std::uint32_t peak_concurrency = 0;
    std::uint32_t latest_concurrency = 0;  // of an attempt that need not be among the samples
    std::size_t samples = 0;
    Duration span{};  // from the first one's sending to the last's
    bool mostly_answered = true;
    bool is_deserted = false;  // the fate of seven in eight of those that have ended
    bool rises_with_concurrency = false;
    bool often_failed = false;
    bool is_last = false;  // the round has no more to say
  };

  static double level_of(Duration latency);

  // Returns its index, unless the round is full. The concurrency includes the attempt itself.
  std::optional<std::size_t> add(std::uint32_t concurrency, Time now);
  void settle(std::size_t index, Fate fate, Duration latency);
  // Of more samples than the last, if enough of them have come back.
  std::optional<Reading> next_reading(Time now);
  void clear() { size_ = read_ = 0; }

 private:
  struct Sample {
    Time sent;
    float level = 0;
    std::uint32_t concurrency = 0;
    Fate fate = Fate::waiting;
  };

  bool begins_by_rising() const;
  std::optional<Reading> read(std::size_t count, Time now) const;

  std::array<Sample, most_samples> samples_;
  std::size_t size_ = 0;
  std::size_t read_ = 0;
  std::uint32_t latest_concurrency_ = 0;
};

}  // namespace evenkeel::balancer
