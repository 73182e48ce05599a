#include "config/yaml/prescan.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <utility>
#include <vector>

#include "config/text.hpp"
#include "config/yaml/limits.hpp"

namespace evenkeel::config {
namespace {

constexpr std::string_view no_break_space = "\xc2\xa0";

constexpr std::string_view maskable = "?{}";
constexpr char first_mask = '\x1c';
constexpr char padding = '\x1f';
// An escape may spell a mask. It is hidden as this, and then a letter that stands for it.
constexpr char caret = '\x1a';
constexpr char caret_offset = 'a' - caret;

struct Escape {
  char value;
  std::size_t size;
};

std::optional<Escape> escaped_mask(std::string_view text) {
  for (const std::string_view start : {"\\x1", "\\u001", "\\U0000001"}) {
    if (!text.starts_with(start) || text.size() == start.size()) continue;
    unsigned digit = 0;
    std::from_chars(&text[start.size()], &text[start.size()] + 1, digit, 16);
    const auto value = static_cast<char>(0x10 + digit);
    if (value == caret || value >= first_mask) return Escape{value, start.size() + 1};
  }
  return std::nullopt;
}

// The ten bits of a \uXXXX that is a surrogate of the half which starts at `first`.
std::optional<unsigned> surrogate_bits(std::string_view text, unsigned first) {
  unsigned unit = 0;
  if (text.size() < 6 || !text.starts_with("\\u")) return std::nullopt;
  std::from_chars(&text[2], &text[2] + 4, unit, 16);
  return unit >= first && unit < first + 0x400 ? std::optional(unit - first) : std::nullopt;
}

struct ForeignLine {
  std::string_view start;
  const char* cause;
  const char* hint;
};

constexpr auto foreign_lines = std::to_array<ForeignLine>({
    {"```", "a Markdown fence", "remove this line and its twin"},
    {"<<<<<<<", "a merge conflict", "resolve it, and remove its markers"},
    {"//", "a // comment", "start a comment with #"},
});

class Prescan {
 public:
  Prescan(std::string& text, Problems& problems) : text_(text), rest_(text), problems_(problems) {}

  bool masked() const { return masked_; }

  Suspect run() {
    while (!rest_.empty()) {
      if (position_.column == 1) {
        check_indentation();
        check_line_start();
      }
      take_token();
    }
    if (suspect_ || brackets_.empty()) return suspect_;
    return Problem{brackets_.back(), "this bracket is not closed", "add the matching ] or }"};
  }

 private:
  bool in_brackets() const { return !brackets_.empty(); }
  char peek(std::size_t ahead) const { return ahead < rest_.size() ? rest_[ahead] : '\n'; }
  bool blank_at(std::size_t ahead) const {
    return peek(ahead) == ' ' || peek(ahead) == '\t' || peek(ahead) == '\n';
  }

  void skip(std::size_t count) {
    const auto skipped = rest_.substr(0, count);
    for (const char c : skipped) {
      position_ = c == '\n' ? Position{position_.line + 1, 1}
                            : Position{position_.line, position_.column + 1};
    }
    rest_.remove_prefix(skipped.size());
  }

  void overwrite(std::size_t ahead, std::string_view with) {
    std::ranges::copy(with, &text_[text_.size() - rest_.size() + ahead]);
  }

  void mask(std::size_t ahead) {
    overwrite(ahead, std::string(1, static_cast<char>(first_mask + maskable.find(peek(ahead)))));
    masked_ = true;
  }

  void suspect(const Problem& problem) {
    if (!suspect_) suspect_ = problem;
  }

  void report(const Problem& problem) {
    problems_.add(problem.position, problem.cause, problem.hint);
    suspect(problem);
  }

  void check_line_start() {
    for (const auto& [start, cause, hint] : foreign_lines) {
      if (rest_.substr(indentation_).starts_with(start)) {
        suspect({{position_.line, static_cast<int>(indentation_) + 1}, cause, hint});
      }
    }
  }

  void check_indentation() {
    indentation_ = std::min(rest_.find_first_not_of(" \t"), rest_.size());
    const auto tab = rest_.substr(0, indentation_).find('\t');
    if (tab == std::string_view::npos) return;
    if (in_brackets() || contains_any("\n#{", std::string(1, peek(indentation_)))) {
      std::fill_n(&text_[text_.size() - rest_.size()], indentation_, ' ');
    } else {
      report({{position_.line, static_cast<int>(tab) + 1},
              "a tab in the indentation",
              "indent with spaces"});
    }
  }

  void take_token() {
    switch (const char c = peek(0)) {
      case ' ':
      case '\t':
      case '\n':
        return skip(1);
      case '#':
        return skip(rest_.find('\n'));
      case '"':
      case '\'':
        return take_quoted(c);
      case '[':
      case '{':
      case ']':
      case '}':
      case ',':
        return take_punctuation(c);
      case '&':
      case '!':
        return skip(rest_.find_first_of(" \t\n,[]{}"));
      case '|':
      case '>':
        return in_brackets() ? skip(1) : take_block_scalar();
      case '?':
        return blank_at(1) ? skip(1) : take_plain();
      case '-':
      case ':':
        if (rest_.starts_with("---") && blank_at(3)) return skip(3);
        return blank_at(1) || in_brackets() ? skip(1) : take_plain();
      default:
        return take_plain();
    }
  }

  void take_punctuation(char c) {
    if (c == '[' || c == '{') {
      brackets_.push_back(position_);
      if (brackets_.size() > max_nesting) throw too_deep(position_);
    } else if (c != ',' && in_brackets()) {
      brackets_.pop_back();
    }
    if (c != ']' && c != '}' && ++items_ > max_nodes) throw too_many_nodes(position_);
    skip(1);
  }

  void take_quoted(char quote_mark) {
    const auto start = position_;
    std::size_t end = 1;
    while (end < rest_.size() && rest_[end] != quote_mark) {
      const bool is_escape = quote_mark == '"' && rest_[end] == '\\';
      if (is_escape) mend_escape(end);
      end += is_escape ? 2 : 1;
    }
    const bool closed = end < rest_.size();
    skip(end + 1);
    if (!closed || position_.line != start.line) {
      suspect({start, "this quote is not closed on its line",
               fmt::format("add the closing {}", quote_mark)});
    }
  }

  // JSON writes a character beyond 16 bits as two escapes, and YAML as one.
  void mend_escape(std::size_t at) {
    const auto high = surrogate_bits(rest_.substr(at), 0xd800);
    const auto low = high ? surrogate_bits(rest_.substr(at + 6), 0xdc00) : std::nullopt;
    if (high && low) {
      overwrite(at,
                fmt::format("\\U{:08X}{}{}", 0x10000 + (*high << 10U) + *low, padding, padding));
      masked_ = true;
    }
    if (const auto escape = escaped_mask(rest_.substr(at))) {
      std::string hidden{caret, static_cast<char>(escape->value + caret_offset)};
      hidden.resize(escape->size, padding);
      overwrite(at, hidden);
      masked_ = true;
    }
    if (peek(at + 1) == '_') overwrite(at, no_break_space);  // yaml-cpp gives it in Latin-1
  }

  void take_block_scalar() {
    skip(rest_.find('\n'));
    while (!rest_.empty()) {
      const auto content = rest_.find_first_not_of(' ', 1);
      if (peek(content) != '\n' && content - 1 <= indentation_) break;
      skip(rest_.find('\n', 1));
    }
  }

  void take_plain() {
    std::size_t end = 0;
    do {
      if (in_brackets()) mend_plain(end);
    } while (!ends_plain(++end));
    if (in_brackets() && (peek(end) == '[' || peek(end) == '{')) {
      suspect({position_, fmt::format("this value has a {} in it", peek(end)),
               "put it in single quotes"});
    }
    const auto odd = rest_.substr(0, end).find(no_break_space);
    if (odd != std::string_view::npos) {
      report({{position_.line, position_.column + static_cast<int>(odd)},
              "a no-break space (U+00A0)",
              "type an ordinary space in its place"});
    }
    skip(end);
  }

  void mend_plain(std::size_t at) {
    constexpr std::size_t longest_reference = 1024;
    if (peek(at) == '?') mask(at);
    if (peek(at) != '$' || peek(at + 1) != '{') return;
    const auto length = rest_.substr(at + 2, longest_reference).find_first_of("[]{},\n");
    if (length == std::string_view::npos || peek(at + 2 + length) != '}') return;
    mask(at + 1);
    mask(at + 2 + length);
  }

  bool ends_plain(std::size_t at) const {
    const char c = peek(at);
    return c == '\n' || (c == ':' && blank_at(at + 1)) || (c == '#' && blank_at(at - 1)) ||
           (in_brackets() && contains_any(",[]{}", {&c, 1}));
  }

  std::string& text_;
  std::string_view rest_;
  Problems& problems_;
  bool masked_ = false;
  Position position_;
  std::size_t indentation_ = 0;
  std::vector<Position> brackets_;
  std::size_t items_ = 0;
  Suspect suspect_;
};

}  // namespace

Findings prescan(std::string& text, Problems& problems) {
  Prescan pass(text, problems);
  Suspect suspect = pass.run();
  return {std::move(suspect), pass.masked()};
}

void unmask(std::string& scalar) {
  std::erase(scalar, padding);
  char previous = 0;
  std::string plain;
  for (const char c : scalar) {
    if (std::exchange(previous, c) == caret) {
      plain.back() = static_cast<char>(c - caret_offset);
    } else {
      const bool is_mask = c >= first_mask && c < padding;
      plain += is_mask ? maskable[static_cast<std::size_t>(c - first_mask)] : c;
    }
  }
  scalar = std::move(plain);
}

}  // namespace evenkeel::config
