#include "balancer/overload/round.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <span>

namespace evenkeel::balancer {
namespace {

// Answers quicker than this are all equally quick: their latency is mostly the proxy's own.
constexpr Duration quick_answer = std::chrono::milliseconds(5);

// Tukey and McLaughlin's error of a trimmed mean, from the variance with the tails folded in.
void summarise(std::span<const float> sorted, Round::Reading& reading) {
  const std::size_t quarter = sorted.size() / 4;
  const auto middle = sorted.subspan(quarter, sorted.size() - 2 * quarter);
  const auto kept = static_cast<double>(middle.size());
  reading.level = std::accumulate(middle.begin(), middle.end(), 0.0) / kept;
  reading.lowest_level = sorted.front();
  reading.spread = middle.back() - middle.front();
  double squares = 0;
  for (const float level : sorted) {
    squares += std::pow(std::clamp(level, middle.front(), middle.back()) - reading.level, 2);
  }
  reading.error = std::sqrt(squares / (kept * (kept - 1)));
  // Little's law is about the mean, which lies above the middle of latencies that vary widely. This
  // is most of the gap for exponential ones, whose spread is 1.6.
  reading.level += 0.12 * std::pow(std::min(reading.spread, 1.6), 2);
}

}  // namespace

double Round::level_of(Duration latency) {
  return std::log(std::chrono::duration<double>(std::max(latency, quick_answer)).count());
}

std::optional<std::size_t> Round::add(std::uint32_t concurrency, Time now) {
  latest_concurrency_ = concurrency;
  if (size_ == most_samples) return std::nullopt;
  samples_[size_] = {.sent = now, .concurrency = concurrency};
  return size_++;
}

void Round::settle(std::size_t index, Fate fate, Duration latency) {
  Sample& sample = samples_[index];
  if (sample.fate != Fate::waiting) return;
  sample.fate = fate;
  sample.level = static_cast<float>(level_of(latency));
}

std::optional<Round::Reading> Round::next_reading(Time now) {
  std::optional<Reading> latest;
  while (read_ + fewest_samples <= size_) {
    const std::optional<Reading> reading = read(read_ + fewest_samples, now);
    if (!reading) break;
    read_ += fewest_samples;
    latest = reading;
  }
  return latest;
}

// Whether, of the first few, those that found the backend fuller nearly always took longer.
bool Round::begins_by_rising() const {
  const auto first = std::span(samples_).first(fewest_samples);
  int rises = 0;
  int falls = 0;
  for (const Sample& one : first) {
    for (const Sample& fuller : first) {
      if (one.fate != Fate::answered || fuller.concurrency <= one.concurrency) continue;
      ++(fuller.fate == Fate::waiting || fuller.level > one.level ? rises : falls);
    }
  }
  return rises >= 20 && falls <= 2;  // of 28 pairs: by chance, one round in 300 or fewer
}

// Those still waiting must be in the slowest quarter already, where their latency does not matter.
std::optional<Round::Reading> Round::read(std::size_t count, Time now) const {
  const auto samples = std::span(samples_).first(count);
  const auto number = [&](Fate fate) {
    return static_cast<std::size_t>(std::ranges::count(samples, fate, &Sample::fate));
  };
  if (4 * number(Fate::waiting) > count) return std::nullopt;

  Reading reading{.latest_concurrency = latest_concurrency_,
                  .span = samples.back().sent - samples.front().sent,
                  .mostly_answered = 4 * (number(Fate::given_up) + number(Fate::deserted)) <= count,
                  .is_deserted = 8 * number(Fate::deserted) >= 7 * (count - number(Fate::waiting)),
                  .rises_with_concurrency = begins_by_rising(),
                  .often_failed = 4 * number(Fate::failed) > count,
                  .is_last = count == most_samples};
  std::array<float, most_samples> levels{};
  std::optional<float> shortest_wait;
  for (const Sample& sample : samples) {
    reading.concurrency += sample.concurrency / static_cast<double>(count);
    reading.peak_concurrency = std::max(reading.peak_concurrency, sample.concurrency);
    if (sample.fate == Fate::failed || sample.fate == Fate::withdrawn) continue;
    if (sample.fate == Fate::waiting) shortest_wait = level_of(now - sample.sent);
    levels[reading.samples++] = sample.fate == Fate::waiting ? *shortest_wait : sample.level;
  }
  if (reading.samples < fewest_samples) return reading;

  const auto sorted = std::span(levels).first(reading.samples);
  std::ranges::sort(sorted);
  if (shortest_wait && *shortest_wait <= sorted[sorted.size() - sorted.size() / 4 - 1]) {
    return std::nullopt;
  }
  summarise(sorted, reading);
  return reading;
}

}  // namespace evenkeel::balancer
