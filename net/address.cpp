#include "net/address.hpp"

#include <arpa/inet.h>

#include <algorithm>
#include <charconv>

namespace evenkeel {
namespace {

constexpr std::array<std::uint8_t, 12> v4_prefix{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff};

bool has(std::string_view text, char c) { return text.find(c) != std::string_view::npos; }

std::optional<unsigned> parse_prefix_length(std::string_view text) {
  unsigned bits = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), bits);
  return error == std::errc() && end == text.end() ? std::optional(bits) : std::nullopt;
}

}  // namespace

std::optional<IpAddress> IpAddress::parse(std::string_view text) {
  std::array<char, INET6_ADDRSTRLEN> terminated{};
  if (text.size() >= terminated.size() || has(text, '\0')) return std::nullopt;
  std::ranges::copy(text, terminated.begin());

  IpAddress address;
  std::ranges::copy(v4_prefix, address.bytes.begin());
  if (inet_pton(AF_INET, terminated.data(), &address.bytes[v4_prefix.size()]) == 1) return address;
  if (inet_pton(AF_INET6, terminated.data(), address.bytes.data()) == 1) return address;
  return std::nullopt;
}

bool IpAddress::is_v4() const {
  return std::equal(v4_prefix.begin(), v4_prefix.end(), bytes.begin());
}

std::string IpAddress::to_string() const {
  std::string text;
  write_to(text);
  return text;
}

const std::string& IpAddress::write_to(std::string& into) const {
  std::array<char, INET6_ADDRSTRLEN> text{};
  return into = is_v4() ? inet_ntop(AF_INET, &bytes[v4_prefix.size()], text.data(), text.size())
                        : inet_ntop(AF_INET6, bytes.data(), text.data(), text.size());
}

std::optional<Cidr> Cidr::parse(std::string_view text) {
  const auto slash = text.find('/');
  const auto network = IpAddress::parse(text.substr(0, slash));
  if (!network) return std::nullopt;
  if (slash == std::string_view::npos) return Cidr{*network};

  const unsigned width = has(text, ':') ? 128 : 32;
  const auto bits = parse_prefix_length(text.substr(slash + 1));
  if (!bits || *bits > width) return std::nullopt;
  return Cidr{*network, *bits + 128 - width};
}

bool Cidr::contains(const IpAddress& address) const {
  const unsigned whole = prefix_bits / 8;
  const unsigned rest = prefix_bits % 8;
  return std::equal(network.bytes.begin(), network.bytes.begin() + whole, address.bytes.begin()) &&
         (rest == 0 || (network.bytes[whole] ^ address.bytes[whole]) >> (8 - rest) == 0);
}

std::string Address::to_string() const {
  if (is_unix()) return "unix:" + path;
  return (has(host, ':') ? '[' + host + ']' : host) + ':' + std::to_string(port);
}

}  // namespace evenkeel
