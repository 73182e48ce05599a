#include "proxy/discovery/kubernetes/endpoint_slices.hpp"

#include <boost/json/parse.hpp>
#include <fmt/format.h>

#include <algorithm>
#include <set>
#include <stdexcept>

#include "config/text.hpp"
#include "config/values/endpoint.hpp"

namespace evenkeel::proxy::kubernetes {
namespace {

namespace json = boost::json;
using Slice = EndpointSlices::Slice;

constexpr std::size_t max_entries = 100'000;
constexpr std::size_t max_name_bytes = 253;
constexpr std::size_t max_token_bytes = 8192;

[[noreturn]] void malformed(std::string_view what) {
  throw std::runtime_error(fmt::format("the API server sent a malformed message: {}", what));
}

json::value parse_object(std::string_view text) {
  boost::system::error_code error;
  json::value value = json::parse(text, error);
  if (error || !value.is_object()) malformed("it is not a JSON object");
  return value;
}

// A field that is absent or null reads as null.
const json::value& field(const json::value& object, std::string_view name, json::kind kind) {
  static const json::value null;
  if (!object.is_object() && !object.is_null()) malformed("an item is not an object");
  const json::value* found = object.is_null() ? nullptr : object.get_object().if_contains(name);
  if (found == nullptr || found->is_null()) return null;
  if (found->kind() != kind) malformed(fmt::format(R"("{}" has the wrong type)", name));
  return *found;
}

std::string text_at(const json::value& object, std::string_view name,
                    std::size_t longest = max_name_bytes) {
  const json::string* text = field(object, name, json::kind::string).if_string();
  if (text == nullptr) return {};
  if (text->size() > longest) malformed(fmt::format(R"("{}" is too long)", name));
  return {text->data(), text->size()};
}

const json::array& items_at(const json::value& object, std::string_view name) {
  static const json::array none;
  const json::array* items = field(object, name, json::kind::array).if_array();
  return items != nullptr ? *items : none;
}

bool flag_at(const json::value& object, std::string_view name, bool otherwise) {
  const bool* flag = field(object, name, json::kind::bool_).if_bool();
  return flag != nullptr ? *flag : otherwise;
}

const json::value& metadata_of(const json::value& object) {
  return field(object, "metadata", json::kind::object);
}

std::string name_of_slice(const json::value& slice) {
  std::string name = text_at(metadata_of(slice), "name");
  if (name.empty()) malformed("an EndpointSlice has no name");
  return name;
}

// An unknown `ready` counts as true, and an unknown `serving` as `ready`. With
// publishNotReadyAddresses a terminating pod is ready too.
void read_endpoint(const json::value& endpoint, Slice& slice) {
  const json::value& conditions = field(endpoint, "conditions", json::kind::object);
  const bool is_ready = flag_at(conditions, "ready", true);
  const bool is_terminating = flag_at(conditions, "terminating", false);
  const json::array& addresses = items_at(endpoint, "addresses");
  if (addresses.empty() || !addresses[0].is_string()) malformed("an endpoint has no address");
  const std::string_view address = addresses[0].get_string();  // any others are the same pod's
  const auto host = config::host_of(address);
  if (!host) malformed(config::quote(address) + " is not an address");
  if (!(is_terminating ? flag_at(conditions, "serving", is_ready) : is_ready)) return;
  const std::string pod = text_at(field(endpoint, "targetRef", json::kind::object), "name");
  slice.endpoints.push_back({config::printable(pod), *host, is_terminating});
}

Slice read_slice(const json::value& object) {
  const json::object* const keys = object.if_object();
  if (keys == nullptr ||
      !(keys->contains("addressType") || keys->contains("endpoints") || keys->contains("ports"))) {
    malformed("an object is not an EndpointSlice");
  }
  Slice slice;
  for (const json::value& port : items_at(object, "ports")) {
    const std::int64_t* number = field(port, "port", json::kind::int64).if_int64();
    const std::string protocol = text_at(port, "protocol");
    if (number == nullptr || !(protocol.empty() || protocol == "TCP")) continue;
    if (*number < 1 || *number > UINT16_MAX) malformed("a port is out of range");
    slice.ports[text_at(port, "name")] = static_cast<std::uint16_t>(*number);
  }
  for (const json::value& endpoint : items_at(object, "endpoints")) read_endpoint(endpoint, slice);
  return slice;
}

// One name can have another number in each slice, while a new version of the pods rolls out.
std::optional<std::uint16_t> port_in(const Slice& slice, const std::string& wanted) {
  if (const auto number = config::parse_digits(wanted)) {
    const auto port = static_cast<std::uint16_t>(*number);
    const auto has_it = [&](const auto& named) { return named.second == port; };
    if (slice.ports.empty() || std::ranges::any_of(slice.ports, has_it)) return port;
    return std::nullopt;
  }
  if (wanted.empty() && slice.ports.size() == 1) return slice.ports.begin()->second;
  const auto found = slice.ports.find(wanted);
  return found == slice.ports.end() ? std::nullopt : std::optional(found->second);
}

std::string missing_port(const Slice& slice, const std::string& wanted) {
  std::vector<std::string> ports;
  for (const auto& [name, number] : slice.ports) {
    if (ports.size() < 10) ports.push_back(fmt::format("{} ({})", number, config::quote(name)));
  }
  return fmt::format(R"({}; set "port" to a name or a number that the pods listen on: {})",
                     wanted.empty() ? "the Service does not have exactly one TCP port"
                                    : "the Service's pods have no TCP port " + wanted,
                     fmt::join(ports, ", "));
}

}  // namespace

std::string EndpointSlices::add_page(std::string_view text) {
  const json::value page = parse_object(text);
  if (!page.get_object().contains("items")) malformed(R"(a list has no "items")");
  for (const json::value& item : items_at(page, "items"))
    put(name_of_slice(item), read_slice(item));
  resource_version_ = text_at(metadata_of(page), "resourceVersion");
  return text_at(metadata_of(page), "continue", max_token_bytes);
}

EndpointSlices::Event EndpointSlices::apply_event(std::string_view text) {
  const json::value event = parse_object(text);
  const std::string type = text_at(event, "type");
  const json::value& object = field(event, "object", json::kind::object);
  if (type == "ERROR") {
    if (field(object, "code", json::kind::int64) == 410) return Event::expired;
    throw std::runtime_error("the API server ended the watch: " +
                             config::printable(text_at(object, "message", max_token_bytes)));
  }
  if (type == "ADDED" || type == "MODIFIED") {
    put(name_of_slice(object), read_slice(object));
  } else if (type == "DELETED") {
    put(name_of_slice(object), std::nullopt);
  } else if (type != "BOOKMARK") {
    malformed("an event has the type " + config::quote(type));
  }
  if (auto version = text_at(metadata_of(object), "resourceVersion"); !version.empty()) {
    resource_version_ = std::move(version);
  }
  return type == "BOOKMARK" ? Event::bookmark : Event::change;
}

void EndpointSlices::put(const std::string& name, std::optional<Slice> slice) {
  const auto size_of = [](const Slice& one) { return 1 + one.ports.size() + one.endpoints.size(); };
  const auto old = slices_.find(name);
  const std::size_t entries =
      entries_ - (old == slices_.end() ? 0 : size_of(old->second)) + (slice ? size_of(*slice) : 0);
  if (entries > max_entries) {
    throw std::runtime_error("the Service has more than the limit of 100000 endpoints");
  }
  entries_ = entries;
  slices_.erase(name);
  if (slice) slices_.emplace(name, std::move(*slice));
}

SourceWatch::Result EndpointSlices::backends(const std::string& port) const {
  if (slices_.empty()) {
    return {std::vector<config::Backend>(),
            "the Service has no EndpointSlice; check its name and its namespace"};
  }
  std::vector<config::Backend> all;
  const Slice* without_port = nullptr;
  bool has_port = false;
  for (const auto& [name, slice] : slices_) {
    const auto number = port_in(slice, port);
    if (!number && !slice.endpoints.empty()) without_port = &slice;
    if (!number) continue;
    has_port = has_port || !slice.ports.empty();
    for (const Endpoint& endpoint : slice.endpoints) {
      const Address address{endpoint.host, *number};
      const std::string authority = address.to_string();
      all.push_back({.identity = endpoint.pod.empty() ? authority : endpoint.pod,
                     .address = address,
                     .written_address = authority,
                     .is_terminating = endpoint.is_terminating});
    }
  }
  if (all.empty() && !has_port && without_port != nullptr)
    return {.error = missing_port(*without_port, port)};

  // A pod or an address can be in two slices. Ready wins over terminating, and IPv4 over IPv6.
  std::ranges::sort(all, {}, [](const config::Backend& backend) {
    return std::tuple(backend.is_terminating, backend.written_address.starts_with('['),
                      std::string_view(backend.identity),
                      std::string_view(backend.written_address));
  });
  std::set<std::string> taken;
  std::vector<config::Backend> backends;
  for (config::Backend& backend : all) {
    if (taken.contains(backend.identity) || taken.contains(backend.written_address)) continue;
    taken.insert({backend.identity, backend.written_address});
    backends.push_back(std::move(backend));
  }
  std::ranges::sort(backends, {}, &config::Backend::identity);
  return {std::move(backends)};
}

std::string message_of_status(std::string_view text) try {
  return config::printable(text_at(parse_object(text), "message", max_token_bytes));
} catch (const std::runtime_error&) {
  return {};
}

}  // namespace evenkeel::proxy::kubernetes
