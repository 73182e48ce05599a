#include "proxy/http/content_coding.hpp"

#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy::http {
namespace {

// RFC 9110, 12.4.2. One that is malformed is a refusal.
unsigned parse_weight(std::string_view parameters) {
  constexpr unsigned most = 1000;
  if (trim(parameters).empty()) return most;
  if (!same_ignoring_case(take_item(parameters, '='), "q")) return 0;
  std::string_view fraction = take_item(parameters, ';');
  const std::string_view whole = take_item(fraction, '.');
  unsigned weight = whole == "1" ? most : 0;
  if (weight == 0 && whole != "0" && !whole.empty()) return 0;
  unsigned scale = most;
  for (const char digit : fraction) {
    if (digit < '0' || digit > '9') return 0;
    scale /= 10;
    weight += scale * static_cast<unsigned>(digit - '0');
  }
  return std::min(weight, most);
}

}  // namespace

unsigned weight_of_coding(const Fields& request, std::string_view coding) {
  std::optional<unsigned> named;
  unsigned any = 0;
  unsigned identity = 0;
  for (const Field& field : request) {
    if (!same_ignoring_case(field.name, "accept-encoding")) continue;
    for (std::string_view list = field.value; !list.empty();) {
      std::string_view item = take_item(list);
      std::string_view name = take_item(item, ';');
      if (same_ignoring_case(name, "x-gzip")) name = "gzip";
      if (same_ignoring_case(name, coding))
        named = std::min(named.value_or(~0U), parse_weight(item));
      if (name == "*") any = parse_weight(item);
      if (same_ignoring_case(name, "identity")) identity = parse_weight(item);
    }
  }
  const unsigned weight = named.value_or(any);
  return weight >= identity ? weight : 0;
}

void add_vary_accept_encoding(Fields& response) {
  if (lists_item(response, "vary", "accept-encoding") || lists_item(response, "vary", "*")) return;
  response.emplace_back("Vary", "Accept-Encoding");
}

bool lists_item(const Fields& fields, std::string_view name, std::string_view item) {
  for (const Field& field : fields) {
    if (!same_ignoring_case(field.name, name)) continue;
    for (std::string_view list = field.value; !list.empty();) {
      if (same_ignoring_case(take_item(list), item)) return true;
    }
  }
  return false;
}

std::string_view media_type_in(const Fields& fields) {
  std::string_view value = find_field(fields, "content-type").value_or("");
  return take_item(value, ';');
}

}  // namespace evenkeel::proxy::http
