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

struct SimulateTablesOptions : ExperimentOptions {
  std::uint64_t slots = 100'000;
};

// Throws balls into bins by `power_of_two`, and prints how full the bins get.
int simulate_bins(const SimulateBinsOptions& options);

// Prints the ring's imbalance, and the keys a new backend moves, by virtual nodes and probes.
int simulate_ring(const SimulateRingOptions& options);

// Prints each strategy's latency over queueing backends, some of them slow.
int simulate_queue(const SimulateQueueOptions& options);

// Fills cuckoo tables of several shapes, and prints probes and failed insertions by load factor.
int simulate_tables(const SimulateTablesOptions& options);

}  // namespace evenkeel::cli
