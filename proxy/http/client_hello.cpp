#include "proxy/http/client_hello.hpp"

#include <algorithm>

#include "config/text.hpp"
#include "proxy/http/binary.hpp"

namespace evenkeel::proxy::http {
namespace {

constexpr std::string_view handshake_record = "\x16\x03";  // and a minor version
constexpr std::size_t record_head_size = 5;
constexpr std::size_t client_hello_type = 1;
constexpr std::size_t server_name_extension = 0;

// RFC 6066, 3.
std::string_view host_name_in(std::string_view extension) {
  constexpr std::size_t longest = 255;
  BinaryReader names(BinaryReader(extension).take_counted(2));
  const bool is_host = names.number(1) == 0;
  const std::string_view name = names.take_counted(2);
  const bool is_plain = std::ranges::all_of(name, [](char c) {
    return config::is_letter(c) || config::is_digit(c) || c == '.' || c == '-' || c == '_';
  });
  return is_host && is_plain && name.size() <= longest ? name : std::string_view();
}

}  // namespace

bool ClientHelloReader::read(std::string_view input) {
  input = input.substr(0, limit);
  for (;;) {
    const std::string_view rest = input.substr(consumed_);
    if (!handshake_record.starts_with(rest.substr(0, handshake_record.size()))) return true;
    BinaryReader record(rest);
    record.take(3);
    const std::string_view fragment = record.take_counted(2);
    if (record.ran_out()) return input.size() == limit;
    consumed_ += record_head_size + fragment.size();

    BinaryReader message(message_.append(fragment));
    if (message.number(1) != client_hello_type) return true;
    message.take_counted(3);
    if (!message.ran_out()) return true;
  }
}

// RFC 8446, 4.1.2.
std::string_view ClientHelloReader::server_name() const {
  BinaryReader message(message_);
  if (message.number(1) != client_hello_type) return {};
  BinaryReader hello(message.take_counted(3));
  hello.take(2 + 32);     // version and random
  hello.take_counted(1);  // session
  hello.take_counted(2);  // cipher suites
  hello.take_counted(1);  // compression methods
  for (BinaryReader extensions(hello.take_counted(2)); !extensions.empty();) {
    const std::size_t type = extensions.number(2);
    const std::string_view body = extensions.take_counted(2);
    if (type == server_name_extension) return host_name_in(body);
  }
  return {};
}

}  // namespace evenkeel::proxy::http
