#include "cli/simulate/scene.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace evenkeel::cli {
namespace {

constexpr std::uint32_t unlimited_workers = 1'000'000;
// Enough for a steady p99, and few enough to play hundreds of scenes in seconds.
constexpr double fewest_requests = 3000;
constexpr double most_requests = 16'000;
constexpr double usual_seconds = 20;

enum Folder : std::uint16_t { pages, reports, polls, uploads, bugs };

class Generator {
 public:
  explicit Generator(std::uint64_t seed) : random_(balancer::Random(seed)()) {}

  Scene generate() && {
    choose_service();
    choose_mix();
    choose_rate();
    for (double time = 0; (time += draw_exponential(random_) / rate_) < seconds_;) add(time);
    if (chance(0.3)) add_bursts();
    if (chance(0.25)) add_batches();
    std::ranges::sort(scene_.requests, {}, &ModelRequest::time);
    choose_shift();
    return std::move(scene_);
  }

 private:
  bool chance(double part) { return random_.unit() < part; }
  // Evenly over the orders of magnitude.
  double between(double low, double high) { return low * std::pow(high / low, random_.unit()); }
  std::uint32_t whole(double low, double high) {
    return static_cast<std::uint32_t>(between(low, high + 1));
  }
  template <typename... Values>
  void describe(fmt::format_string<Values...> text, Values&&... values) {
    scene_.description += fmt::format(text, std::forward<Values>(values)...);
  }

  void choose_service() {
    ModelSite& site = scene_.site;
    site.backends = whole(1, 200);
    site.replicas = chance(0.6) ? 1 : whole(2, 16);
    site.client_timeout = between(2, 60);
    workers_ = chance(0.3) ? unlimited_workers : whole(1, 64);
    if (chance(0.2)) workers_ = 1;
    service_ = between(0.002, 0.5);
    variation_ = std::array{0.0, 0.25, 0.5, 1.0}.at(random_.below(4));
    describe("{} backends of {} workers; {:.0f} ms, variation {}; {} replicas", site.backends,
             workers_ == unlimited_workers ? "unlimited" : std::to_string(workers_), 1e3 * service_,
             variation_, site.replicas);
  }

  void choose_mix() {
    if (chance(0.35)) {
      slow_part_ = between(0.005, 0.3);
      slow_factor_ = std::min(between(5, 100), 2 / service_);
      describe("; slow {:.1f}% x{:.0f}", 100 * slow_part_, slow_factor_);
    }
    if (chance(0.35)) {
      poll_part_ = between(0.01, 0.5);
      poll_seconds_ = between(1, 30);
      describe("; polls {:.0f}% {:.0f} s", 100 * poll_part_, poll_seconds_);
    }
    if (chance(0.2)) {
      upload_part_ = between(0.01, 0.3);
      describe("; uploads {:.0f}%", 100 * upload_part_);
    }
  }

  void choose_rate() {
    const double mean_work = (1 - poll_part_) * (1 + slow_part_ * (slow_factor_ - 1));
    capacity_ = 1.0 * scene_.site.backends * workers_ / (service_ * mean_work);
    const double load = chance(0.25) ? between(0.01, 0.2) : std::lerp(0.2, 0.9, random_.unit());
    rate_ = load * capacity_;
    if (rate_ > 4000) rate_ = between(1, 4000);
    rate_ = std::max(rate_, std::min(1.0, capacity_ / 2));
    seconds_ = std::clamp(usual_seconds, fewest_requests / rate_, most_requests / rate_);
    describe("; {:.0f} a second, load {:.2f}", rate_, rate_ / capacity_);
  }

  void add(double time) {
    ModelRequest request{.time = time};
    request.work = std::lerp(1.0, draw_exponential(random_), variation_);
    request.replica = static_cast<std::uint32_t>(random_.below(scene_.site.replicas));
    request.number = static_cast<std::uint16_t>(random_.below(1000));
    if (chance(poll_part_)) {
      request.folder = polls;
      request.work = 0;
      request.poll = poll_seconds_ * (chance(0.5) ? 1 : random_.unit());
    } else if (chance(slow_part_)) {
      request.folder = reports;
      request.work *= slow_factor_;
    } else if (chance(upload_part_)) {
      request.folder = uploads;
      request.upload = between(0.05, 5);
    }
    scene_.requests.push_back(request);
  }

  // For a while, requests come faster: perhaps faster than they can be served.
  void add_bursts() {
    const double length = between(0.1, 3);
    const double extra = std::min({rate_ * between(1, 10), 2 * capacity_, 4000 / length});
    const std::uint32_t count = whole(1, std::clamp(4000 / (extra * length), 1.0, 10.0));
    describe("; {} bursts of {:.0f} a second for {:.1f} s", count, extra, length);
    for (std::uint32_t burst = 0; burst < count; ++burst) {
      const double start = seconds_ * (burst + random_.unit() / 2) / count;
      for (double time = 0; (time += draw_exponential(random_) / extra) < length;)
        add(start + time);
    }
  }

  // Many at once, and perhaps all of them slow.
  void add_batches() {
    const double factor = chance(0.3) ? std::max(1.0, between(0.1, 1) / service_) : 1;
    const std::uint32_t size = whole(10, std::clamp(3 * capacity_ / factor, 10.0, 2000.0));
    const std::uint32_t count = whole(1, std::clamp(4000.0 / size, 1.0, 20.0));
    describe("; {} batches of {} x{:.0f}", count, size, factor);
    for (std::uint32_t batch = 0; batch < count; ++batch) {
      const double start = seconds_ * (batch + random_.unit() / 2) / count;
      for (std::uint32_t index = 0; index < size; ++index) {
        add(start + index * 2e-5);
        scene_.requests.back().work *= factor;
      }
    }
  }

  // Every backend becomes slower, at once or by degrees, and later recovers.
  void choose_shift() {
    const bool shifts = chance(0.4);
    const double most = std::clamp(1.5 * capacity_ / rate_, 2.0, std::max(2.0, 2 / service_));
    const double factor = shifts ? between(1.5, most) : 1;
    const double start = seconds_ * random_.unit() / 2;
    const double length = between(1, std::max(2.0, seconds_ / 2));
    const double ramp = chance(0.4) ? length * random_.unit() : 0;
    if (shifts) describe("; shift x{:.1f} for {:.1f} s, ramp {:.1f} s", factor, length, ramp);
    scene_.site.backend = [=, workers = workers_, service = service_](std::size_t, double time) {
      const bool is_shifted = time >= start && time < start + length;
      const double part = time - start < ramp ? (time - start) / ramp : 1;
      return ModelBackend{workers, is_shifted ? service * std::lerp(1.0, factor, part) : service};
    };
  }

  balancer::Random random_;
  Scene scene_;
  std::uint32_t workers_ = 1;
  double service_ = 0;
  double variation_ = 0;
  double slow_part_ = 0;
  double slow_factor_ = 1;
  double poll_part_ = 0;
  double poll_seconds_ = 0;
  double upload_part_ = 0;
  double capacity_ = 0;
  double rate_ = 0;
  double seconds_ = 0;
};

std::uint64_t lost_in(const ModelRun& run) {
  return static_cast<std::uint64_t>(std::ranges::count_if(run.results, [](const ModelResult& each) {
    return each.fate != ModelResult::Fate::answered;
  }));
}

// `queue.timeout` is how long the operator lets a request wait.
bool outlasts_queue(const Scene& scene, const ModelRun& run) {
  const double timeout = balancer::in_seconds(balancer::QueueOptions{}.timeout);
  for (std::size_t index = 0; index < run.results.size(); ++index) {
    const ModelRequest& request = scene.requests[index];
    const double own = request.poll + request.work * scene.site.backend(0, request.time).service;
    if (run.results[index].latency - own > timeout) return true;
  }
  return false;
}

// Long polls are left out, or they would be the whole tail.
double p99_of(const Scene& scene, const ModelRun& run) {
  std::vector<double> latencies;
  for (std::size_t index = 0; index < run.results.size(); ++index) {
    if (scene.requests[index].folder != polls) latencies.push_back(run.results[index].latency);
  }
  const auto p99 = latencies.begin() + static_cast<std::ptrdiff_t>(latencies.size() * 99 / 100);
  std::ranges::nth_element(latencies, p99);
  return *p99;
}

}  // namespace

Scene generate_scene(std::uint64_t seed) { return Generator(seed).generate(); }

void add_shared_fault(Scene& scene, std::uint64_t seed) {
  balancer::Random random(~seed);
  const std::uint64_t kind = random.below(3);
  const double part = 0.005 * std::pow(100, random.unit());
  const double end = scene.requests.back().time;
  const double start = random.below(2) == 0 ? 0 : end * random.unit() / 2;
  const double length = 0.1 * std::pow(5 * end, random.unit());
  const std::uint64_t bad_urls = random.below(2) == 0 ? 1 : 1000;
  for (ModelRequest& request : scene.requests) {
    if (request.time < start) continue;
    request.fails = kind == 2 ? request.time < start + length : random.unit() < part;
    if (!request.fails || kind != 1) continue;
    request.folder = bugs;
    request.number = static_cast<std::uint16_t>(random.below(bad_urls));
  }
  scene.description +=
      kind == 2 ? fmt::format("; outage {:.1f} s", length)
                : fmt::format("; {} {:.1f}%", kind == 0 ? "errors" : "bad URLs", 100 * part);
}

Harm measure_harm(std::uint64_t seed) {
  Scene scene = generate_scene(seed);
  Harm harm;
  const auto run = [&](const balancer::PoolOptions& policy) {
    ModelRun result = play(scene.site, scene.requests, policy, seed);
    harm.ejections += result.ejections;
    return result;
  };
  const ModelRun plain = run({});
  const double p99 = p99_of(scene, plain);
  harm.is_served_in_time = lost_in(plain) == 0 && !outlasts_queue(scene, plain);
  if (harm.is_served_in_time) {
    const ModelRun limited = run({.max_in_flight = {balancer::InFlightLimit::Kind::automatic}});
    harm.lost_by_auto = lost_in(limited);
    harm.auto_p99_ratio = p99_of(scene, limited) / p99;
  }
  harm.peak_ewma_p99_ratio = p99_of(scene, run({.strategy = {.type = "peak_ewma"}})) / p99;

  add_shared_fault(scene, seed);
  const char* const strategy =
      std::array{"power_of_two", "peak_ewma", "least_loaded", "round_robin"}.at(seed % 4);
  run({.strategy = {.type = strategy}});
  harm.description = fmt::format("{} with {}", scene.description, strategy);
  return harm;
}

}  // namespace evenkeel::cli
