#include "metrics/family.hpp"

#include "metrics/utf8.hpp"

namespace evenkeel::metrics {

Label label(std::string_view name, std::string_view value) {
  return {std::string(name), as_utf8(std::string(value), R"(\x)")};
}

void Family::add_histogram(const Labelled<std::uint64_t, latency_bounds.size() + 1>& buckets,
                           std::uint64_t microseconds) {
  prometheus::ClientMetric::Histogram& out = add_sample().histogram;
  out.bucket.reserve(latency_bounds.size());
  for (std::size_t i = 0; i < latency_bounds.size(); ++i) {
    out.sample_count += buckets[i];
    const std::chrono::duration<double> bound = latency_bounds[i];
    out.bucket.push_back({out.sample_count, bound.count()});
  }
  out.sample_count += buckets[latency_bounds.size()];  // the serializer writes +Inf from this
  out.sample_sum = static_cast<double>(microseconds) / 1e6;
}

prometheus::ClientMetric& Family::add_sample() {
  if (!index_) {
    index_ = families_.size();
    families_.push_back({std::string(heading_.name), std::string(heading_.help), heading_.type});
  }
  prometheus::ClientMetric& sample = families_[*index_].metric.emplace_back();
  sample.label.reserve(labels_.size() + 1);  // for add_each
  sample.label = labels_;
  return sample;
}

prometheus::ClientMetric& Family::add_value(double value) {
  prometheus::ClientMetric& sample = add_sample();
  (heading_.type == prometheus::MetricType::Counter ? sample.counter.value : sample.gauge.value) =
      value;
  return sample;
}

}  // namespace evenkeel::metrics
