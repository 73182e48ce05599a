#include "config/values/endpoint.hpp"

#include <fmt/core.h>
#include <sys/un.h>

#include <algorithm>

#include "config/text.hpp"

namespace evenkeel::config {
namespace {

constexpr auto npos = std::string_view::npos;

struct Authority {
  std::string_view host;
  std::optional<std::string_view> port;
};

Authority split(std::string_view text) {
  const auto colon = text.rfind(':');
  if (colon == npos || text.ends_with(']')) return {text};
  const bool bare_v6 = !text.starts_with('[') && text.find(':') != colon;
  if (bare_v6) return {text};
  return {text.substr(0, colon), text.substr(colon + 1)};
}

// RFC 1123, 2.1, and the underscores that Compose allows. A last label of digits is a mistyped IPv4
// address.
bool is_host_name(std::string_view name) {
  if (name.ends_with('.')) name.remove_suffix(1);
  if (name.size() > 253) return false;
  while (true) {
    const auto label = name.substr(0, name.find('.'));
    const bool well_formed = std::ranges::all_of(
        label, [](char c) { return is_letter(c) || is_digit(c) || c == '-' || c == '_'; });
    if (!well_formed || label.empty() || label.size() > 63 || label.starts_with('-')) return false;
    if (label.size() == name.size()) return !std::ranges::all_of(label, is_digit);
    name.remove_prefix(label.size() + 1);
  }
}

std::optional<std::string> canonical_host(std::string_view host) {
  const bool bracketed = host.starts_with('[') && host.ends_with(']') && contains_any(host, ":");
  if (const auto ip = IpAddress::parse(bracketed ? host.substr(1, host.size() - 2) : host)) {
    return ip->to_string();
  }
  if (is_host_name(host)) return lower_case(host);
  return std::nullopt;
}

std::optional<std::uint16_t> parse_port(std::string_view text) {
  const auto port = parse_digits(text);
  if (!port || *port == 0 || *port > UINT16_MAX) return std::nullopt;
  return static_cast<std::uint16_t>(*port);
}

std::optional<std::uint16_t> read_port(const Value& value, const Authority& authority,
                                       std::optional<std::uint16_t> default_port) {
  if (authority.port) {
    const auto port = parse_port(*authority.port);
    if (port) return port;
    return value.invalid(authority.host == "unix"
                             ? "a socket's path has a slash in it, as in unix:./app.sock"
                             : "the port must be a number from 1 to 65535");
  }
  if (default_port) return default_port;
  if (parse_port(authority.host)) {
    return value.invalid(
        fmt::format("add the host, as in 127.0.0.1:{}", *parse_port(authority.host)));
  }
  if (authority.host.starts_with('_')) {
    return value.invalid(
        "the port is missing: for an SRV name, write {address: NAME, discover: srv}");
  }
  return value.invalid(contains_any(authority.host, ":")
                           ? R"(write an IPv6 address with brackets and a port, as in "[::1]:8080")"
                           : "the port is missing: write host:port");
}

std::optional<Address> read_address(const Value& value, std::string_view text,
                                    std::optional<std::uint16_t> default_port) {
  if (contains_any(text, " ,")) {
    return value.invalid(
        R"(write one host:port with no spaces; each list item needs its own "- ")");
  }
  if (!std::ranges::all_of(text, is_visible)) {
    return value.invalid("write it in ASCII: look for curly quotes or an invisible character");
  }
  const auto authority = split(text);
  const auto port = read_port(value, authority, default_port);
  if (!port) return std::nullopt;
  auto host = canonical_host(authority.host);
  if (!host) return value.invalid("the host must be an IP address or a host name");
  return Address{std::move(*host), *port};
}

// `unix:8080` and `unix:8080/` are a host and a port.
bool names_socket(std::string_view text) {
  if (!text.starts_with("unix:") || !contains_any(text, "/")) return false;
  return !(text.ends_with('/') && parse_port(text.substr(5, text.size() - 6)));
}

std::optional<Address> read_socket(const Value& value, std::string_view text) {
  constexpr std::size_t longest = sizeof(sockaddr_un::sun_path) - 1;
  text.remove_prefix(text.starts_with("unix:///") ? 7 : 5);
  if (text.ends_with('/') || std::ranges::any_of(text, is_control)) {
    return value.invalid("give the path of the socket itself, as in unix:/run/app.sock");
  }
  Address address{.path = value.absolute(text)};
  if (address.path.size() <= longest) return address;
  return value.invalid(fmt::format("a socket's whole path is at most {} bytes, and this is {}",
                                   longest, address.path.size()));
}

}  // namespace

std::optional<BackendEndpoint> read_backend_endpoint(const Value& value) {
  auto text = value.text();
  if (!text) return std::nullopt;

  if (names_socket(*text)) {
    const auto socket = read_socket(value, *text);
    return socket ? std::optional(BackendEndpoint{*socket, false, *text}) : std::nullopt;
  }
  bool tls = false;
  std::optional<std::uint16_t> default_port;
  if (const auto end = text->find("://"); end != npos) {
    const auto scheme = lower_case(text->substr(0, end));
    tls = scheme == "https";
    if (!tls && scheme != "http") return value.invalid("the scheme must be http:// or https://");
    default_port = tls ? 443 : 80;
    text->remove_prefix(end + 3);
  }
  if (text->ends_with('/')) text->remove_suffix(1);
  if (names_socket(*text)) return value.invalid("write a socket as unix:/path, with no scheme");
  if (contains_any(*text, "/?#@")) {
    return value.invalid("a backend is a host and a port, with no path, query or user name");
  }
  auto address = read_address(value, *text, default_port);
  if (!address) return std::nullopt;
  return BackendEndpoint{std::move(*address), tls, *text};
}

std::optional<BackendEndpoint> read_srv_name(const Value& value) {
  auto text = value.text();
  if (!text) return std::nullopt;
  const bool tls = text->starts_with("https://");
  if (tls || text->starts_with("http://")) text->remove_prefix(text->find("//") + 2);
  if (!is_host_name(*text)) {
    return value.invalid(
        "discover: srv takes a name with no port, such as _http._tcp.web.service.consul");
  }
  return BackendEndpoint{{lower_case(*text)}, tls, *text};
}

std::optional<Address> read_listening_address(const Value& value) {
  const auto text = value.text();
  if (!text) return std::nullopt;
  if (names_socket(*text)) return read_socket(value, *text);
  if (contains_any(*text, "/")) {
    return value.invalid("write ip:port, with no scheme or path; or unix:/path for a socket");
  }

  if (const auto authority = split(*text); authority.host.empty() || authority.host == "*") {
    const auto port = read_port(value, authority, std::nullopt);
    return port ? std::optional(Address{{}, *port}) : std::nullopt;
  }
  auto address = read_address(value, *text, std::nullopt);
  if (address && address->host == "localhost") address->host = "127.0.0.1";
  if (address && !address->ip()) {
    return value.invalid("listen on an IP address, or on :PORT for every interface");
  }
  return address;
}

std::optional<Address> read_name_server(const Value& value) {
  constexpr std::uint16_t dns_port = 53;
  const auto text = value.text();
  auto address = text ? read_address(value, *text, dns_port) : std::nullopt;
  if (address && !address->ip()) return value.invalid("give a name server as ip or ip:port");
  return address;
}

std::optional<Cidr> read_network(const Value& value) {
  const auto text = value.text();
  if (!text) return std::nullopt;
  if (const auto network = Cidr::parse(*text)) return network;
  return value.invalid("write an IP address, or a network such as 10.0.0.0/8 or fd00::/8");
}

std::optional<std::string> host_of(std::string_view authority) {
  const auto [host, port] = split(authority);
  if (port && !parse_port(*port)) return std::nullopt;
  return canonical_host(host);
}

std::optional<std::string_view> read_host_field(const Value& value) {
  const auto text = value.text();
  if (text && !host_of(*text)) return value.invalid("write a host or host:port, with no scheme");
  return text;
}

}  // namespace evenkeel::config
