#include "config/path.hpp"

#include <charconv>

#include "config/text.hpp"

namespace evenkeel::config {
namespace {

// Errs towards false, which only costs a copy.
bool is_plainly_normal(std::string_view path) {
  char previous = 0;
  for (const char c : path) {
    if (c == '%' || !is_visible(c) || (previous == '/' && (c == '/' || c == '.'))) return false;
    previous = c;
  }
  return true;
}

bool is_unreserved(char c) {
  return is_letter(c) || is_digit(c) || c == '-' || c == '.' || c == '_' || c == '~';
}

}  // namespace

void normalise_escapes(std::string_view text, std::string& out) {
  constexpr std::string_view hex = "0123456789ABCDEF";
  while (!text.empty()) {
    const auto escaped = leading_escape(text);
    const char c = escaped.value_or(text.front());
    if (escaped ? is_unreserved(c) : is_visible(c) && c != '%') {
      out += c;
    } else {
      const auto byte = static_cast<unsigned char>(c);
      out += {'%', hex[byte / 16], hex[byte % 16]};
    }
    text.remove_prefix(escaped ? 3 : 1);
  }
}

std::optional<char> leading_escape(std::string_view text) {
  if (text.size() < 3 || text.front() != '%') return std::nullopt;
  unsigned char byte = 0;
  const char* end = text.data() + 3;
  if (std::from_chars(&text[1], end, byte, 16).ptr != end) return std::nullopt;
  return static_cast<char>(byte);
}

std::string_view normalise_path(std::string_view path, std::string& scratch) {
  if (is_plainly_normal(path)) return path;

  scratch.clear();
  bool names_folder = false;
  while (!path.empty()) {
    path.remove_prefix(1);
    const auto raw = path.substr(0, path.find('/'));
    path.remove_prefix(raw.size());

    const auto start = scratch.size();
    scratch += '/';
    normalise_escapes(raw, scratch);
    const auto segment = std::string_view(scratch).substr(start + 1);
    const bool climbs = segment == "..";
    names_folder = climbs || segment.empty() || segment == ".";
    if (names_folder) scratch.resize(climbs && start > 0 ? scratch.rfind('/', start - 1) : start);
  }
  if (names_folder) scratch += '/';
  return scratch;
}

bool has_dot_segment(std::string_view path) {
  for (auto at = path.find("/."); at != std::string_view::npos; at = path.find("/.", at + 2)) {
    const auto rest = path.substr(at + 2);
    if (rest.empty() || rest == "." || rest.starts_with('/') || rest.starts_with("./")) return true;
  }
  return false;
}

}  // namespace evenkeel::config
