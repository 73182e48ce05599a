#include "metrics/family.hpp"

#include <algorithm>

#include "metrics/utf8.hpp"

namespace evenkeel::metrics {
namespace {

// Grows the text once: a scrape of a large pool has some 400,000 lines.
template <typename... Parts>
void append(std::string& text, const Parts&... parts) {
  const std::size_t size = text.size();
  text.resize(size + (std::string_view(parts).size() + ...));
  char* out = text.data() + size;
  ((out += std::string_view(parts).copy(out, std::string_view::npos)), ...);
}

}  // namespace

std::string label(std::string_view name, std::string_view value) {
  std::string text;
  append(text, name, "=\"");
  for (const char c : value) {
    if (c == '\\' || c == '"' || c == '\n') text += '\\';
    text += c == '\n' ? 'n' : c;
  }
  text += '"';
  return as_utf8(std::move(text), R"(\\x)");
}

void Family::add_histogram(const Labelled<std::uint64_t, latency_bounds.size() + 1>& buckets,
                           std::uint64_t microseconds) {
  static const auto bounds = [] {
    std::array<std::string, latency_bounds.size() + 1> texts;
    std::ranges::transform(latency_bounds, texts.begin(), [](std::chrono::duration<double> bound) {
      return std::string(Digits(bound.count()));
    });
    texts.back() = "+Inf";
    return texts;
  }();

  std::uint64_t count = 0;
  for (std::size_t i = 0; i < bounds.size(); ++i) {
    count += buckets[i];
    sample("_bucket", "le", bounds[i], Digits(count));
  }
  sample("_sum", "", "", Digits(static_cast<double>(microseconds) / 1e6));
  sample("_count", "", "", Digits(count));
}

void Family::sample(std::string_view suffix, std::string_view last_label,
                    std::string_view its_value, std::string_view number) {
  const auto& [type, name, help] = heading_;
  if (!is_headed_) append(text_, "# HELP ", name, " ", help, "\n# TYPE ", name, " ", type, "\n");
  is_headed_ = true;
  if (!last_label.empty()) {
    append(text_, name, suffix, "{", labels_, labels_.empty() ? "" : ",", last_label, "=\"",
           its_value, "\"} ", number, "\n");
  } else if (!labels_.empty()) {
    append(text_, name, suffix, "{", labels_, "} ", number, "\n");
  } else {
    append(text_, name, suffix, " ", number, "\n");
  }
}

}  // namespace evenkeel::metrics
