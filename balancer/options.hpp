#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>

#include "balancer/time.hpp"

namespace evenkeel::balancer {

inline constexpr std::uint32_t max_choices = 64;
inline constexpr std::uint32_t max_probes = 64;
inline constexpr std::uint32_t max_weight = 1'000'000;
inline constexpr std::uint64_t max_virtual_nodes = 1U << 24U;  // in one pool

// A strategy reads the options that its line in the catalogue names, and ignores the rest.
struct StrategyOptions {
  std::string type = "power_of_two";
  std::optional<std::uint32_t> choices;  // absent: the strategy's own default
  std::uint32_t virtual_nodes = 256;     // for each unit of weight
  std::uint32_t probes = 8;
  std::optional<double> max_load_factor;
  bool compatible_with_nginx = false;
  Duration decay = std::chrono::seconds(10);

  bool operator==(const StrategyOptions&) const = default;
};

struct EjectionOptions {
  std::uint32_t failures = 5;
  Duration duration = std::chrono::seconds(10);
  Duration longest{};          // repeats double the duration, up to this
  bool only_in_a_row = false;  // the file has set `failures`, and means just that
  double max_fraction = 0.5;   // of a pool, the most that responses' statuses can eject

  bool operator==(const EjectionOptions&) const = default;
};

struct StickyTableOptions {
  Duration ttl = std::chrono::minutes(30);
  std::size_t max_entries = 1'000'000;

  bool operator==(const StickyTableOptions&) const = default;
};

// How many requests one backend may have at once.
struct InFlightLimit {
  enum class Kind : std::uint8_t { unlimited, fixed, automatic };

  Kind kind = Kind::unlimited;
  std::uint32_t most = 0;  // if it is fixed

  bool operator==(const InFlightLimit&) const = default;
};

struct QueueOptions {
  enum class Order : std::uint8_t { adaptive, fifo };

  std::uint32_t size = 1024;  // zero: `queue: off`
  Duration timeout = std::chrono::seconds(5);
  Order order = Order::adaptive;

  bool operator==(const QueueOptions&) const = default;
};

struct HedgeOptions {
  std::optional<Duration> after;  // absent: auto
  double budget = 0.1;

  bool operator==(const HedgeOptions&) const = default;
};

struct PoolOptions {
  StrategyOptions strategy;
  std::optional<EjectionOptions> ejection = EjectionOptions{};
  std::optional<StickyTableOptions> sticky_table;
  bool sticky_cookie = false;
  Duration slow_start{};
  double retry_budget = 0.2;
  bool fail_open = false;       // `health_check.fail_open`
  bool skips_pending = false;   // even if no other backend can serve
  InFlightLimit max_in_flight;  // of each member that has none of its own
  QueueOptions queue;
  std::optional<HedgeOptions> hedge;

  bool operator==(const PoolOptions&) const = default;
};

}  // namespace evenkeel::balancer
