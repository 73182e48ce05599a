// The cost of a reload and of a scrape, by the number of backends.

#include <benchmark/benchmark.h>
#include <fmt/format.h>
#include <malloc.h>

#include <ctime>
#include <future>

#include "config/loader.hpp"
#include "metrics/exposition.hpp"
#include "proxy/control/service.hpp"

namespace evenkeel::proxy {
namespace {

double heap_bytes() {
  const auto heap = ::mallinfo2();
  return static_cast<double>(heap.uordblks + heap.hblkhd);
}

// The workers' and the log's.
double cpu_seconds_of_other_threads() {
  const auto read = [](clockid_t clock) {
    timespec time{};
    ::clock_gettime(clock, &time);
    return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) / 1e9;
  };
  const double all = read(CLOCK_PROCESS_CPUTIME_ID);
  return all - read(CLOCK_THREAD_CPUTIME_ID);
}

// A service with two workers. Nothing connects to it, and it connects to nothing.
class Running {
 public:
  Running(const char* strategy, std::int64_t backends) {
    for (std::int64_t first = 0; first < 2; ++first) {
      std::string& file = files_.emplace_back(fmt::format(
          "listeners: [127.0.0.1:1]\nadmin: off\npools:\n  web:\n    strategy: {}\n    backends:\n",
          strategy));
      for (std::int64_t i = first; i < first + backends; ++i) {
        file += fmt::format("      - 127.0.0.1:{}\n", 10'000 + i);
      }
    }
  }

  // From the file's bytes until every worker has the result. One backend leaves and one joins.
  void reload() {
    std::swap(files_.front(), files_.back());
    auto settings = std::make_shared<config::Settings>(
        config::load({files_.front()}, "/lb.yaml").settings.value());
    settings->listeners.clear();
    if (!service_.apply(settings, {}, discovery_).empty()) throw std::runtime_error("not applied");
    const auto installed = std::make_shared<std::promise<void>>();
    service_.after_workers([installed] { installed->set_value(); });
    installed->get_future().wait();
    service_.tidy();
  }

  std::string scrape() const { return metrics::expose(service_.report()); }

 private:
  std::vector<std::string> files_;
  io::EventLoop loop_;
  Discovery discovery_{loop_, {}, [] {}};
  Service service_{loop_, 2, {}, {}};
};

void reload(benchmark::State& state, const char* strategy) {
  Running running(strategy, state.range(0));
  const double before = heap_bytes();
  running.reload();
  state.counters["heap_bytes"] = heap_bytes() - before;
  const double start = cpu_seconds_of_other_threads();
  while (state.KeepRunning()) running.reload();
  state.counters["worker_seconds"] = {cpu_seconds_of_other_threads() - start,
                                      benchmark::Counter::kAvgIterations};
}

void scrape(benchmark::State& state, const char* strategy) {
  Running running(strategy, state.range(0));
  running.reload();
  state.counters["text_bytes"] = static_cast<double>(running.scrape().size());
  while (state.KeepRunning()) benchmark::DoNotOptimize(running.scrape());
}

void at_three_sizes(benchmark::internal::Benchmark* benchmark) {
  benchmark->Arg(10)->Arg(1'000)->Arg(10'000)->UseRealTime()->Unit(benchmark::kMillisecond);
}

BENCHMARK_CAPTURE(reload, power_of_two, "power_of_two")->Apply(at_three_sizes);
BENCHMARK_CAPTURE(reload, consistent_hash, "consistent_hash")->Apply(at_three_sizes);
BENCHMARK_CAPTURE(scrape, power_of_two, "power_of_two")->Apply(at_three_sizes);
BENCHMARK_CAPTURE(scrape, consistent_hash, "consistent_hash")->Apply(at_three_sizes);

}  // namespace
}  // namespace evenkeel::proxy
