#include "proxy/http/conditional.hpp"

#include <string>

#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy::http {
namespace {

enum class Comparison : std::uint8_t { strong, weak };

// Nothing if the request has no such field.
std::optional<bool> lists_etag(const Fields& fields, std::string_view name, std::string_view etag,
                               Comparison comparison) {
  std::optional<bool> is_listed;
  for (const Field& field : fields) {
    if (!same_ignoring_case(field.name, name)) continue;
    is_listed = false;
    for (std::string_view list = field.value; !list.empty();) {
      std::string_view item = take_item(list);
      if (comparison == Comparison::weak && item.starts_with("W/")) item.remove_prefix(2);
      if (item == "*" || item == etag) return true;
    }
  }
  return is_listed;
}

std::optional<std::time_t> date_in(const Fields& fields, std::string_view name) {
  const auto text = find_field(fields, name);
  return text ? parse_date(*text) : std::nullopt;
}

// A number too large to hold is past the end of any file.
std::optional<std::uint64_t> parse_position(std::string_view text) {
  if (text.empty() || text.find_first_not_of("0123456789") != std::string_view::npos)
    return std::nullopt;
  return parse_number(text).value_or(UINT64_MAX);
}

Selection select_range(std::string_view range, std::uint64_t size) {
  const Selection all{.length = size};
  if (!same_ignoring_case(take_item(range, '='), "bytes") || size == 0) return all;
  const std::size_t dash = range.find('-');
  if (dash == std::string_view::npos) return all;
  const std::string_view first_text = trim(range.substr(0, dash));
  const std::string_view last_text = trim(range.substr(dash + 1));
  const auto last = parse_position(last_text);
  if (first_text.empty()) {
    if (!last) return all;
    const std::uint64_t length = std::min(*last, size);
    return length == 0 ? Selection{416} : Selection{206, size - length, length};
  }
  const auto first = parse_position(first_text);
  if (!first || (!last_text.empty() && (!last || *last < *first))) return all;
  if (*first >= size) return {416};
  return {206, *first, std::min(last.value_or(size), size - 1) - *first + 1};
}

}  // namespace

// In the order of RFC 9110, 13.2.2.
Selection select_part(const RequestHead& request, const Representation& whole) {
  const Fields& fields = request.fields;
  if (const auto matches = lists_etag(fields, "if-match", whole.etag, Comparison::strong)) {
    if (!*matches) return {412};
  } else if (const auto since = date_in(fields, "if-unmodified-since");
             since && whole.modified > *since) {
    return {412};
  }
  if (const auto matches = lists_etag(fields, "if-none-match", whole.etag, Comparison::weak)) {
    if (*matches) return {304};
  } else if (const auto since = date_in(fields, "if-modified-since");
             since && whole.modified <= *since) {
    return {304};
  }
  const auto range = request.method == "GET" ? find_field(fields, "range") : std::nullopt;
  const auto condition = range ? find_field(fields, "if-range") : std::nullopt;
  if (!range ||
      (condition && *condition != whole.etag && parse_date(*condition) != whole.modified)) {
    return {.length = whole.size};
  }
  return select_range(*range, whole.size);
}

std::string_view format_date(std::time_t time, io::Arena& arena) {
  // Most calls are for the present second, or for the file of the call before.
  struct Written {
    std::time_t time = -1;
    std::array<char, 32> text{};
  };
  thread_local std::array<Written, 2> recent;
  if (recent[0].time != time) std::swap(recent[0], recent[1]);
  Written& date = recent[0];
  if (std::exchange(date.time, time) != time) {
    std::tm parts{};
    ::gmtime_r(&time, &parts);
    date.text.at(std::strftime(date.text.data(), date.text.size(), "%a, %d %b %Y %T GMT", &parts)) =
        0;
  }
  return arena.keep(date.text.data());
}

std::optional<std::time_t> parse_date(std::string_view text) {
  const std::string whole(text);
  for (const char* format : {"%a, %d %b %Y %T GMT", "%A, %d-%b-%y %T GMT", "%a %b %d %T %Y"}) {
    std::tm parts{};
    if (::strptime(whole.c_str(), format, &parts) == whole.c_str() + whole.size())
      return ::timegm(&parts);
  }
  return std::nullopt;
}

}  // namespace evenkeel::proxy::http
