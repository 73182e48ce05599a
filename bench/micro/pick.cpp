// The cost of choosing a backend, and of building what the choice is made from.

#include <benchmark/benchmark.h>

#include <array>
#include <cstring>
#include <string>
#include <vector>

#include "balancer/pool.hpp"

namespace evenkeel::balancer {
namespace {

std::vector<Member> members(std::int64_t count) {
  std::vector<Member> all;
  all.reserve(static_cast<std::size_t>(count));
  for (std::int64_t number = 0; number < count; ++number) {
    all.push_back(
        {.identity = "backend-" + std::to_string(number), .backend = std::make_shared<Backend>()});
  }
  return all;
}

// Keys of sixteen bytes, written just before their use as a request's is. There are so many that
// their places on a large ring do not stay in the cache.
class Keys {
 public:
  std::string_view number(std::uint64_t number) {
    std::memcpy(bytes_.data() + bytes_.size() - sizeof number, &number, sizeof number);
    return {bytes_.data(), bytes_.size()};
  }

 private:
  std::array<char, 16> bytes_{"/images/"};
};

// A pick and the end of an earlier lease, with so many requests in flight.
void time_picks(benchmark::State& state, const Pool& pool, std::size_t requests,
                std::uint64_t distinct_keys = 100'000) {
  Random random(1);
  Keys keys;
  const auto pick_one = [&] {
    const std::string_view key = keys.number(random.below(distinct_keys));
    return pool.pick({.random = random, .key = key, .sticky = key});
  };
  std::vector<Lease> in_flight(requests);
  for (Lease& lease : in_flight) {
    lease = pick_one();
    if (lease) pool.observe_latency(lease, std::chrono::milliseconds(5), Time{});
  }
  if (!pool.cookie_value(0).empty()) {  // sticky: time the keys that it knows
    for (std::uint64_t key = 0; key < distinct_keys; ++key) {
      pool.pick({.random = random, .sticky = keys.number(key)});
    }
  }
  while (state.KeepRunning()) in_flight[random.below(in_flight.size())] = pick_one();
}

// Two for each backend: an idle pool would let several strategies take a short cut.
void pick(benchmark::State& state, const PoolOptions& options) {
  const Pool pool(members(state.range(0)), options, std::make_shared<PoolState>());
  time_picks(state, pool, 2 * pool.members().size());
}

// As one proxy loads a very large pool. All have one key, which is the worst for bounded load.
void pick_with_most_idle(benchmark::State& state, const PoolOptions& options) {
  time_picks(state, Pool(members(10'000), options, std::make_shared<PoolState>()), 64, 1);
}

void pick_with_few_up(benchmark::State& state, const PoolOptions& options) {
  const Pool pool(members(1'000), options, std::make_shared<PoolState>());
  for (const Member& member : pool.members().subspan(static_cast<std::size_t>(state.range(0)))) {
    member.backend->set_health(Health::down);
  }
  time_picks(state, pool, 2 * pool.members().size());
}

// The sticky table at its worst: it is full, so each key pushes another out.
void pick_with_new_sticky_key(benchmark::State& state) {
  const StickyTableOptions limits;
  const Pool pool(members(10), {.sticky_table = limits}, std::make_shared<PoolState>());
  Random random(1);
  Keys keys;
  Time now;
  const auto pick_one = [&] {
    return pool.pick(
        {.random = random, .now = now += Duration{1}, .sticky = keys.number(random())});
  };
  for (std::size_t entry = 0; entry < limits.max_entries; ++entry) pick_one();
  while (state.KeepRunning()) pick_one();
}

const PoolOptions ring{.strategy = {.type = "consistent_hash"}};
const PoolOptions bounded_ring{.strategy = {.type = "consistent_hash", .max_load_factor = 1.25}};

void build_ring(benchmark::State& state) {
  const std::vector<Member> all = members(state.range(0));
  const auto kept = std::make_shared<PoolState>();
  while (state.KeepRunning()) benchmark::DoNotOptimize(Pool(all, ring, kept));
}

void key_shares(benchmark::State& state) {
  const Pool pool(members(state.range(0)), ring, std::make_shared<PoolState>());
  Backend& flapping = *pool.members().front().backend;
  while (state.KeepRunning()) {
    flapping.set_health(flapping.health() == Health::up ? Health::down : Health::up);
    benchmark::DoNotOptimize(pool.key_shares());
  }
}

void pool_sizes(benchmark::internal::Benchmark* cases) { cases->Arg(10)->Arg(1'000)->Arg(10'000); }

void few_up(benchmark::internal::Benchmark* cases) {
  cases->ArgName("up")->Arg(500)->Arg(10)->Arg(1)->Arg(0);
}

PoolOptions using_strategy(const char* type) { return {.strategy = {.type = type}}; }

BENCHMARK_CAPTURE(pick, random, using_strategy("random"))->Apply(pool_sizes);
BENCHMARK_CAPTURE(pick, power_of_two, using_strategy("power_of_two"))->Apply(pool_sizes);
BENCHMARK_CAPTURE(pick, consistent_hash, ring)->Apply(pool_sizes);
BENCHMARK_CAPTURE(pick, rendezvous, using_strategy("rendezvous"))->Apply(pool_sizes);
BENCHMARK_CAPTURE(pick, round_robin, using_strategy("round_robin"))->Apply(pool_sizes);
BENCHMARK_CAPTURE(pick, least_loaded, using_strategy("least_loaded"))->Apply(pool_sizes);
BENCHMARK_CAPTURE(pick, peak_ewma, using_strategy("peak_ewma"))->Apply(pool_sizes);
BENCHMARK_CAPTURE(pick, bounded_load, bounded_ring)->Apply(pool_sizes);
BENCHMARK_CAPTURE(pick, sticky, PoolOptions{.sticky_table = StickyTableOptions{}})
    ->Apply(pool_sizes);
BENCHMARK_CAPTURE(pick_with_most_idle, power_of_two, using_strategy("power_of_two"));
BENCHMARK_CAPTURE(pick_with_most_idle, least_loaded, using_strategy("least_loaded"));
BENCHMARK_CAPTURE(pick_with_most_idle, bounded_load, bounded_ring);
BENCHMARK_CAPTURE(pick_with_few_up, power_of_two, using_strategy("power_of_two"))->Apply(few_up);
BENCHMARK_CAPTURE(pick_with_few_up, consistent_hash, ring)->Apply(few_up);
BENCHMARK(pick_with_new_sticky_key)->Iterations(200'000);
BENCHMARK(build_ring)->Apply(pool_sizes)->Unit(benchmark::kMillisecond);
BENCHMARK(key_shares)->Apply(pool_sizes)->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace evenkeel::balancer
