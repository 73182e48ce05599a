#pragma once

#include <cstdint>
#include <optional>
#include <vector>

// Experiments on the proxy's own pools and tables. A seed always gives the same result.
namespace evenkeel::cli {

struct ExperimentOptions {
  std::uint64_t seed = 1;
  bool json = false;
};

struct SimulateBinsOptions : ExperimentOptions {
  std::uint64_t bins = 100'000;
  std::optional<std::uint64_t> balls;  // absent: as many as bins
  std::uint32_t choices = 2;
};

struct SimulateRingOptions : ExperimentOptions {
  std::uint32_t backends = 100;
  std::vector<std::uint32_t> virtual_nodes{1, 4, 16, 64, 256, 1024};
  std::vector<std::uint32_t> probes{1, 8};
  std::uint32_t trials = 10;
};

struct SimulateQueueOptions : ExperimentOptions {
  std::uint32_t backends = 8;
  std::uint32_t slow = 2;
  double slowdown = 5;
  double service_ms = 6;  // the mean, at a fast backend
  double utilisation = 0.5;
  std::uint64_t requests = 200'000;
};

struct SimulateOverloadOptions : ExperimentOptions {
  std::uint32_t backends = 4;
  std::uint32_t workers = 4;  // in each
  double service_ms = 25;     // the mean, at the fastest backend
  double slowdown = 3;        // of the slowest; the rest lie evenly between
  double variation = 0.5;     // of service times: 0 for none, 1 for exponential ones
  double slow_urls = 0;       // the part of requests that take fifty times as long
  double pauses = 0;          // the part of attempts that take twenty-five times as long
  double load = 2;            // arrivals, over capacity
  double patience_ms = 1000;
  std::uint32_t replicas = 1;
  double speed_change = 1;  // both multiply, in the second third of the run
  double workers_change = 1;
  double turn_on = 0;  // seconds for which the pool has no limit and no hedges
  double seconds = 60;
  double settle = 3;  // seconds at the start of each third that are left out
};

struct SimulateScenesOptions : ExperimentOptions {
  std::uint64_t scenes = 300;  // each has the next seed
};

struct SimulateTablesOptions : ExperimentOptions {
  std::uint64_t slots = 100'000;
};

// Throws balls into bins by `power_of_two`, and prints how full the bins get.
int simulate_bins(const SimulateBinsOptions& options);

// Prints the ring's imbalance, and the keys a new backend moves, by virtual nodes and probes.
int simulate_ring(const SimulateRingOptions& options);

// Prints each strategy's latency over queueing backends, some of them slow.
int simulate_queue(const SimulateQueueOptions& options);

// Prints good answers and latency with no limit, a limit set by hand, `auto`, and hedges.
int simulate_overload(const SimulateOverloadOptions& options);

// Generates scenes of a healthy service, and prints those that `auto`, `peak_ewma` or ejection
// harm.
int simulate_scenes(const SimulateScenesOptions& options);

// Fills cuckoo tables of several shapes, and prints probes and failed insertions by load factor.
int simulate_tables(const SimulateTablesOptions& options);

}  // namespace evenkeel::cli
