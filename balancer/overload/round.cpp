#include "balancer/overload/round.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <span>

namespace evenkeel::balancer {
namespace {

// Answers quicker than this are all equally quick: their latency is mostly the proxy's own.
constexpr Duration quick_answer = std::chrono::milliseconds(5);

}  // namespace

double Round::level_of(Duration latency) {
  return std::log(std::chrono::duration<double>(std::max(latency, quick_answer)).count());
}

void Round::add(const Sample& sample) {
  const auto level = static_cast<float>(level_of(sample.latency));
  std::size_t at = size_++;
  for (; at > 0 && levels_[at - 1] > level; --at) levels_[at] = levels_[at - 1];
  levels_[at] = level;
  if (!sample.answered) ++unanswered_;
  concurrency_sum_ += sample.concurrency;
  peak_concurrency_ = std::max(peak_concurrency_, sample.concurrency);
}

// Tukey and McLaughlin's error of a trimmed mean, from the variance with the tails folded in.
Round::Reading Round::reading() const {
  const auto all = std::span(levels_).first(size_);
  const auto middle = all.subspan(size_ / 4, size_ - size_ / 4 * 2);
  const auto count = static_cast<double>(size_);
  const auto kept = static_cast<double>(middle.size());
  const double mean = std::accumulate(middle.begin(), middle.end(), 0.0) / kept;
  double squares = 0;
  for (const float level : all) {
    squares += std::pow(std::clamp(level, middle.front(), middle.back()) - mean, 2);
  }
  return {.level = mean,
          .error = std::sqrt(squares / (kept * (kept - 1))),
          .concurrency = static_cast<double>(concurrency_sum_) / count,
          .peak_concurrency = peak_concurrency_,
          .mostly_answered = 4 * unanswered_ <= size_};
}

}  // namespace evenkeel::balancer
