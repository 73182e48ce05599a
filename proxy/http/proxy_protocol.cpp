#include "proxy/http/proxy_protocol.hpp"

#include <boost/crc.hpp>
#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "proxy/http/binary.hpp"
#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy::proxy_protocol {
namespace {

using namespace std::string_view_literals;
using Kind = Header::Kind;

constexpr std::string_view text_signature = "PROXY ";
constexpr std::size_t longest_line = 107;

constexpr std::string_view binary_signature = "\r\n\r\n\0\r\nQUIT\n"sv;
constexpr std::size_t fixed_size = 16;
constexpr std::size_t local_command = 0x20;
constexpr std::size_t proxy_command = 0x21;
constexpr std::size_t tcp_over_v4 = 0x11;
constexpr std::size_t tcp_over_v6 = 0x21;
constexpr std::size_t unspecified = 0;
constexpr std::array<std::size_t, 4> address_block_sizes{0, 12, 36, 216};  // none, IPv4, IPv6, Unix
constexpr std::size_t checksum_type = 0x03;

std::string_view take_token(std::string_view& line) {
  const std::string_view token = line.substr(0, line.find(' '));
  line.remove_prefix(std::min(token.size() + 1, line.size()));
  return token;
}

std::optional<IpAddress> parse_ip(std::string_view text, bool is_v6) {
  if ((text.find(':') != std::string_view::npos) != is_v6) return std::nullopt;
  return IpAddress::parse(text);
}

// Leading zeros are forbidden, lest they be read as octal.
std::optional<std::uint16_t> parse_port(std::string_view text) {
  const auto port = http::parse_number(text);
  if (!port || *port > UINT16_MAX || (text.size() > 1 && text.front() == '0')) return std::nullopt;
  return static_cast<std::uint16_t>(*port);
}

// Section 2.1.
Header read_text(std::string_view input) {
  const std::size_t end = input.substr(0, longest_line).find('\n');
  if (end == std::string_view::npos) {
    return {input.size() < longest_line ? Kind::incomplete : Kind::malformed};
  }
  if (input[end - 1] != '\r') return {Kind::malformed};
  std::string_view line = input.substr(0, end - 1).substr(text_signature.size());
  const std::string_view family = take_token(line);
  if (family == "UNKNOWN") return {Kind::complete, end + 1};
  if (family != "TCP4" && family != "TCP6") return {Kind::malformed};

  const auto source = parse_ip(take_token(line), family == "TCP6");
  const auto destination = parse_ip(take_token(line), family == "TCP6");
  const auto source_port = parse_port(take_token(line));
  const auto destination_port = parse_port(line);
  if (!source || !destination || !source_port || !destination_port) return {Kind::malformed};
  return {Kind::complete, end + 1, Origin{*source, *destination, *source_port, *destination_port}};
}

IpAddress take_ip(http::BinaryReader& bytes, std::size_t size) {
  IpAddress ip;
  ip.bytes[10] = ip.bytes[11] = 0xff;  // IPv4 is kept mapped into IPv6
  std::ranges::copy(bytes.take(size), ip.bytes.end() - size);
  return ip;
}

// Of the whole header, with the checksum's own bytes as zeros (section 2.2.3).
std::uint32_t checksum(std::string_view header, std::string_view own_bytes) {
  boost::crc_optimal<32, 0x1edc6f41, 0xffffffff, 0xffffffff, true, true> crc32c;
  const std::array<char, 4> zeros{};
  crc32c.process_block(header.begin(), own_bytes.begin());
  crc32c.process_bytes(zeros.data(), zeros.size());
  crc32c.process_block(own_bytes.end(), header.end());
  return crc32c.checksum();
}

// Nothing in them is used, but they must fill the header exactly.
bool are_sound_extensions(std::string_view header, http::BinaryReader extensions) {
  bool has_checksum = false;
  while (!extensions.empty()) {
    const std::size_t type = extensions.number(1);
    const std::string_view value = extensions.take_counted(2);
    if (type != checksum_type) continue;
    if (value.size() != 4 || std::exchange(has_checksum, true)) return false;
    if (http::BinaryReader(value).number(4) != checksum(header, value)) return false;
  }
  return !extensions.ran_out();
}

// Section 2.2.
Header read_binary(std::string_view input) {
  if (input.size() < fixed_size) return {Kind::incomplete};
  http::BinaryReader bytes(input.substr(binary_signature.size()));
  const std::size_t command = bytes.number(1);
  const std::size_t transport = bytes.number(1);
  if (command != local_command && command != proxy_command) return {Kind::malformed};
  const std::size_t family = transport >> 4U;
  const std::size_t protocol = transport & 0xfU;
  if (command == proxy_command && (family > 3 || protocol > 2)) return {Kind::malformed};
  const std::string_view body = bytes.take_counted(2);
  if (bytes.ran_out()) return {Kind::incomplete};

  Header header{Kind::complete, fixed_size + body.size()};
  if (command == local_command || family == unspecified || protocol == unspecified) return header;
  http::BinaryReader rest(body);
  http::BinaryReader addresses(rest.take(address_block_sizes.at(family)));
  if (transport == tcp_over_v4 || transport == tcp_over_v6) {
    const std::size_t ip_size = transport == tcp_over_v4 ? 4 : 16;
    header.origin = {take_ip(addresses, ip_size), take_ip(addresses, ip_size),
                     static_cast<std::uint16_t>(addresses.number(2)),
                     static_cast<std::uint16_t>(addresses.number(2))};
  }
  if (!are_sound_extensions(input.substr(0, header.size), rest)) return {Kind::malformed};
  return header;
}

bool is_all_v4(const Origin& origin) { return origin.source.is_v4() && origin.destination.is_v4(); }

std::string write_text(const std::optional<Origin>& origin) {
  if (!origin) return "PROXY UNKNOWN\r\n";
  const bool is_v4 = is_all_v4(*origin);
  const auto text = [&](const IpAddress& ip) {
    return (ip.is_v4() && !is_v4 ? "::ffff:" : "") + ip.to_string();
  };
  return fmt::format("PROXY TCP{} {} {} {} {}\r\n", is_v4 ? 4 : 6, text(origin->source),
                     text(origin->destination), origin->source_port, origin->destination_port);
}

std::string write_binary(const std::optional<Origin>& origin) {
  std::string out(binary_signature);
  const auto put = [&](std::size_t two_bytes) {
    out += {static_cast<char>(two_bytes >> 8U), static_cast<char>(two_bytes)};
  };
  if (!origin) {
    put(local_command << 8U);
    put(0);
    return out;
  }
  const std::size_t ip_size = is_all_v4(*origin) ? 4 : 16;
  put(proxy_command << 8U | (ip_size == 4 ? tcp_over_v4 : tcp_over_v6));
  put(2 * ip_size + 4);
  for (const IpAddress& ip : {origin->source, origin->destination}) {
    out.append(ip.bytes.end() - ip_size, ip.bytes.end());
  }
  put(origin->source_port);
  put(origin->destination_port);
  return out;
}

}  // namespace

Header read(std::string_view input) {
  if (input.starts_with(text_signature)) return read_text(input);
  if (input.starts_with(binary_signature)) return read_binary(input);
  const bool may_become_one =
      text_signature.starts_with(input) || binary_signature.starts_with(input);
  return {may_become_one ? Kind::incomplete : Kind::missing};
}

std::string write(config::ProxyProtocol version, const std::optional<Origin>& origin) {
  return version == config::ProxyProtocol::v1 ? write_text(origin) : write_binary(origin);
}

}  // namespace evenkeel::proxy::proxy_protocol
