#include "proxy/routing/pattern_set.hpp"

#include <algorithm>

namespace evenkeel::proxy {

int PatternSet::add(const RE2& pattern) {
  if (!set_) {
    RE2::Options options = pattern.options();
    options.set_max_mem(64U << 20U);  // a bound: the automaton grows as requests explore it
    set_ = std::make_unique<RE2::Set>(options, RE2::UNANCHORED);
  }
  const auto [entry, is_new] = numbers_.try_emplace(&pattern);
  if (is_new) entry->second = set_->Add(pattern.pattern(), nullptr);
  return entry->second;
}

void PatternSet::compile() { is_compiled_ = set_ && set_->Compile(); }

const std::vector<int>* PatternSet::match(std::string_view text) const {
  thread_local std::vector<int> numbers;
  if (!is_compiled_) return nullptr;
  RE2::Set::ErrorInfo error{RE2::Set::kNoError};
  set_->Match(re2::StringPiece{text.data(), text.size()}, &numbers, &error);
  std::ranges::sort(numbers);
  return error.kind == RE2::Set::kNoError ? &numbers : nullptr;
}

}  // namespace evenkeel::proxy
