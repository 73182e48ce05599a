#include <gtest/gtest.h>

#include <cstdlib>
#include <new>

#include "tests/balancer/test_pool.hpp"
#include "tests/balancer/variants.hpp"

namespace {
thread_local std::size_t allocations = 0;
}

void* operator new(std::size_t size) {
  ++allocations;
  if (void* const memory = std::malloc(size)) return memory;
  throw std::bad_alloc();
}
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t /*size*/) noexcept { std::free(memory); }

namespace evenkeel::balancer {
namespace {

TEST(Allocation, NoStrategyAllocatesForARequest) {
  for (const Variant& variant : variants()) {
    TestPool pool("abccdef", {.strategy = variant.strategy, .slow_start = 10s});
    pool['a'].set_health(Health::down);
    pool['b'].begin_warming(pool.now);
    std::vector<Lease> in_flight(200);

    const std::size_t before = allocations;
    ASSERT_GT(before, 0U);
    for (Lease& lease : in_flight) {
      lease = pool.pick(pool.random.below(2) == 0 ? "hot" : "");
      pool->observe_latency(lease, 5ms, pool.now);
      pool->failed(lease, Outcome::reset, 5ms, pool.now);
      pool->succeeded(lease, 5ms, pool.now);
    }
    EXPECT_EQ(allocations, before) << variant;
  }
}

}  // namespace
}  // namespace evenkeel::balancer
