#include "proxy/routing/pattern_set.hpp"

#include <algorithm>

namespace evenkeel::proxy {

bool matches(const RE2& pattern, std::string_view text) {
  return RE2::PartialMatch(re2::StringPiece{text.data(), text.size()}, pattern);
}

void PatternSet::Part::add(const RE2& pattern, int number) {
  if (!set) {
    RE2::Options options = pattern.options();
    options.set_max_mem(64U << 20U);  // a bound: the automaton grows as requests explore it
    set = std::make_unique<RE2::Set>(options, RE2::UNANCHORED);
  }
  set->Add(pattern.pattern(), nullptr);
  members.emplace_back(&pattern, number);
}

bool PatternSet::Part::match(std::string_view text, io::BlockVector<int>& numbers) const {
  if (members.empty()) return true;
  if (!set) return false;
  thread_local std::vector<int> found;
  RE2::Set::ErrorInfo error{RE2::Set::kNoError};
  set->Match(re2::StringPiece{text.data(), text.size()}, &found, &error);
  for (const int at : found) numbers.push_back(members[static_cast<std::size_t>(at)].second);
  return error.kind == RE2::Set::kNoError;
}

int PatternSet::add(const RE2& pattern) {
  const auto [entry, is_new] = numbers_.try_emplace(&pattern, static_cast<int>(numbers_.size()));
  const std::string& text = pattern.pattern();
  const bool is_suffix = (text.ends_with('$') || text.ends_with("\\z")) && !text.starts_with('^');
  if (is_new) (is_suffix ? suffixes_ : others_).add(pattern, entry->second);
  return entry->second;
}

void PatternSet::compile() {
  for (Part* part : {&suffixes_, &others_}) {
    if (part->set && !part->set->Compile()) part->set.reset();
  }
}

std::optional<io::BlockVector<int>> PatternSet::match(std::string_view text) const {
  io::BlockVector<int> numbers;
  if (!others_.match(text, numbers)) return std::nullopt;
  if (text.size() > long_text) {
    for (const auto& [pattern, number] : suffixes_.members) {
      if (matches(*pattern, text)) numbers.push_back(number);
    }
  } else if (!suffixes_.match(text, numbers)) {
    return std::nullopt;
  }
  std::ranges::sort(numbers);
  return numbers;
}

}  // namespace evenkeel::proxy
