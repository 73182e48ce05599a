#pragma once

#include <array>
#include <charconv>
#include <concepts>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "metrics/counters.hpp"

// Prometheus's text format, version 0.0.4.
namespace evenkeel::metrics {

// `name="value"`, valid whatever bytes the value holds.
std::string label(std::string_view name, std::string_view value);

struct Heading {
  std::string_view type;
  std::string_view name;
  std::string_view help;
};

constexpr Heading counter(std::string_view name, std::string_view help) {
  return {"counter", name, help};
}
constexpr Heading gauge(std::string_view name, std::string_view help) {
  return {"gauge", name, help};
}
constexpr Heading histogram(std::string_view name, std::string_view help) {
  return {"histogram", name, help};
}

// Appends the samples of one metric to a text. One with no sample leaves no trace.
class Family {
 public:
  Family(std::string& text, Heading heading) : text_(text), heading_(heading) {}

  // The samples that follow carry these labels, which commas join.
  Family& of(std::string_view labels) {
    labels_ = labels;
    return *this;
  }

  void add(double value) { sample("", "", "", Digits(value)); }
  void add(std::integral auto value) {
    sample("", "", "", Digits(static_cast<std::int64_t>(value)));
  }
  template <typename Number>
  void add(const std::optional<Number>& value) {
    if (value) add(*value);
  }

  // One sample for each value of a further label. These need no escaping.
  template <std::size_t size>
  void add_each(std::string_view name, const std::array<std::string_view, size>& values,
                const Labelled<std::uint64_t, size>& counts) {
    for (std::size_t i = 0; i < size; ++i) sample("", name, values[i], Digits(counts[i]));
  }

  void add_histogram(const Labelled<std::uint64_t, latency_bounds.size() + 1>& buckets,
                     std::uint64_t microseconds);

 private:
  class Digits {
   public:
    explicit Digits(std::integral auto number) {
      end_at(std::to_chars(text_.begin(), text_.end(), number));
    }
    explicit Digits(double number) {
      constexpr int trusted = 15;  // further digits are the noise of sums
      end_at(
          std::to_chars(text_.begin(), text_.end(), number, std::chars_format::general, trusted));
    }
    operator std::string_view() const { return {text_.data(), size_}; }

   private:
    void end_at(std::to_chars_result end) {
      size_ = static_cast<std::size_t>(end.ptr - text_.begin());
    }

    std::array<char, 32> text_{};
    std::size_t size_ = 0;
  };

  void sample(std::string_view suffix, std::string_view last_label, std::string_view its_value,
              std::string_view number);

  std::string& text_;
  Heading heading_;
  std::string_view labels_;
  bool is_headed_ = false;
};

}  // namespace evenkeel::metrics
