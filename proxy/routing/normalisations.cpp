#include "proxy/routing/normalisations.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include "config/path.hpp"
#include "config/text.hpp"
#include "net/address.hpp"

namespace evenkeel::proxy {
namespace {

void drop_parameters(std::string_view path, std::string& into) {
  bool in_parameter = false;
  for (const char c : path) {
    in_parameter = c == ';' || (in_parameter && c != '/');
    if (!in_parameter) into += c;
  }
}

void cut_at_terminator(std::string_view path, std::string& into) {
  into = path.substr(0, path.find_first_of({"?#\0", 3}));
}

void turn_backslashes(std::string_view path, std::string& into) {
  std::ranges::replace(into = path, '\\', '/');
}

void merge_slashes(std::string_view path, std::string& into) {
  for (const char c : path) {
    if (c != '/' || !into.ends_with('/')) into += c;
  }
}

// RFC 3986, 5.2.4, where an empty segment counts as one.
void resolve_dots(std::string_view path, std::string& into) {
  while (!path.empty()) {
    const std::string_view segment = path.substr(0, path.find('/', 1));
    path.remove_prefix(segment.size());
    if (segment == "/.." && !into.empty()) into.resize(into.rfind('/'));
    if (segment != "/." && segment != "/..") {
      into += segment;
    } else if (path.empty()) {
      into += '/';
    }
  }
}

constexpr std::size_t most_bytes = std::size_t{256} << 10U;

// A server, or a chain of them, does some of these in this order.
constexpr std::array steps{drop_parameters,   decode_escapes,   decode_escapes,
                           cut_at_terminator, turn_backslashes, drop_parameters};

}  // namespace

void decode_escapes(std::string_view text, std::string& into) {
  while (!text.empty()) {
    const auto escaped = config::leading_escape(text);
    into += escaped.value_or(text.front());
    text.remove_prefix(escaped ? 3 : 1);
  }
}

std::optional<io::BlockVector<std::string_view>> other_normalisations(std::string_view path,
                                                                      io::Arena& arena) {
  io::BlockVector<std::string_view> forms;
  if (!has_other_normalisations(path)) return forms;
  thread_local std::string scratch;
  forms.push_back(path);
  for (const auto step : steps) {
    const std::size_t before = forms.size();
    for (std::size_t i = 0; i < before; ++i) {
      scratch.clear();
      step(forms[i], scratch);
      if (scratch != forms[i]) forms.push_back(arena.keep(scratch));
      if ((forms.size() - 1) * path.size() > most_bytes) return std::nullopt;
    }
  }
  forms.erase(forms.begin());
  return forms;
}

bool has_other_normalisations(std::string_view normal_path) {
  return std::ranges::any_of(normal_path, [](char c) { return c == '%' || c == ';' || c == '\\'; });
}

std::optional<std::vector<std::string>> all_normalisations(std::string_view path) {
  constexpr std::size_t most_forms = 512;
  constexpr std::array any_order{drop_parameters,   decode_escapes,   config::normalise_escapes,
                                 cut_at_terminator, turn_backslashes, merge_slashes,
                                 resolve_dots};
  std::vector forms{std::string(path)};
  std::size_t bytes = 0;
  std::string form;
  for (std::size_t done = 0; done < forms.size(); ++done) {
    for (const auto step : any_order) {
      form.clear();
      step(forms[done], form);
      if (form == forms[done] || std::ranges::find(forms, form) != forms.end()) continue;
      bytes += form.size();
      if (bytes > most_bytes || forms.size() == most_forms) return std::nullopt;
      forms.push_back(form);
    }
  }
  return forms;
}

bool may_climb(std::string_view path) {
  if (config::has_dot_segment(path)) return true;
  io::Arena arena;
  const auto forms = other_normalisations(path, arena);
  return !forms || std::ranges::any_of(*forms, config::has_dot_segment);
}

bool is_plainly_spelt(std::string_view host) {
  if (host.starts_with('[')) {
    thread_local std::string scratch;
    const std::string_view inside = host.substr(1, host.size() - 2);
    const auto ip = IpAddress::parse(inside);
    return ip && !ip->is_v4() && ip->write_to(scratch) == inside;
  }
  const bool has_empty_label =
      host.starts_with('.') || host.ends_with('.') || host.find("..") != std::string_view::npos;
  return !has_empty_label && std::ranges::all_of(host, [](char c) {
    return config::is_letter(c) || config::is_digit(c) || c == '.' || c == '-' || c == '_';
  });
}

}  // namespace evenkeel::proxy
