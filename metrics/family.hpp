#pragma once

#include <prometheus/metric_family.h>

#include <array>
#include <concepts>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "metrics/counters.hpp"

// Turns our counts into prometheus-cpp's plain structs. Its own counters and histograms take
// locks or compare and swap, so requests never touch them.
namespace evenkeel::metrics {

using Families = std::vector<prometheus::MetricFamily>;
using Label = prometheus::ClientMetric::Label;
using Labels = std::vector<Label>;

// Valid whatever bytes the value holds.
Label label(std::string_view name, std::string_view value);

struct Heading {
  prometheus::MetricType type;
  std::string_view name;
  std::string_view help;
};

constexpr Heading counter(std::string_view name, std::string_view help) {
  return {prometheus::MetricType::Counter, name, help};
}
constexpr Heading gauge(std::string_view name, std::string_view help) {
  return {prometheus::MetricType::Gauge, name, help};
}
constexpr Heading histogram(std::string_view name, std::string_view help) {
  return {prometheus::MetricType::Histogram, name, help};
}

// Adds the samples of one metric to a list of families. One with no sample is left out.
class Family {
 public:
  Family(Families& families, Heading heading) : families_(families), heading_(heading) {}

  // The samples that follow carry these labels.
  Family& of(const Labels& labels) {
    labels_ = labels;
    return *this;
  }

  void add(double value) { add_value(value); }
  void add(std::integral auto value) { add_value(static_cast<double>(value)); }
  template <typename Number>
  void add(const std::optional<Number>& value) {
    if (value) add(*value);
  }

  // One sample for each value of a further label.
  template <std::size_t size>
  void add_each(std::string_view name, const std::array<std::string_view, size>& values,
                const Labelled<std::uint64_t, size>& counts) {
    for (std::size_t i = 0; i < size; ++i) {
      add_value(static_cast<double>(counts[i])).label.push_back(label(name, values[i]));
    }
  }

  void add_histogram(const Labelled<std::uint64_t, latency_bounds.size() + 1>& buckets,
                     std::uint64_t microseconds);

 private:
  prometheus::ClientMetric& add_sample();
  prometheus::ClientMetric& add_value(double value);

  Families& families_;
  Heading heading_;
  Labels labels_;
  std::optional<std::size_t> index_;  // in `families_`, from the first sample on
};

}  // namespace evenkeel::metrics
