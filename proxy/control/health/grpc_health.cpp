#include "proxy/control/health/grpc_health.hpp"

#include <array>
#include <cstdint>
#include <optional>

namespace evenkeel::proxy::grpc_health {
namespace {

// Protocol Buffers: a field's tag is its number, then three bits of type.
enum WireType : std::uint8_t { varint = 0, fixed64 = 1, sized = 2, fixed32 = 5 };
constexpr unsigned first_field = 1U << 3U;

std::string framed(std::string_view message) {
  std::string frame(1, '\0');  // not compressed
  for (const unsigned shift : {24, 16, 8, 0}) frame += static_cast<char>(message.size() >> shift);
  return frame.append(message);
}

std::optional<std::uint64_t> take_varint(std::string_view& bytes) {
  std::uint64_t value = 0;
  for (unsigned shift = 0; shift < 64 && !bytes.empty(); shift += 7) {
    const auto byte = static_cast<unsigned char>(bytes.front());
    bytes.remove_prefix(1);
    value |= std::uint64_t{byte & 0x7fU} << shift;
    if (byte < 0x80) return value;
  }
  return std::nullopt;
}

std::optional<std::uint64_t> serving_status_in(std::string_view message) {
  std::uint64_t status = 0;
  while (!message.empty()) {
    const auto tag = take_varint(message);
    if (!tag) return std::nullopt;
    const std::uint64_t type = *tag & 7U;
    std::optional<std::uint64_t> number;
    if (type == varint || type == sized) number = take_varint(message);
    if (type == fixed64 || type == fixed32) number = type == fixed64 ? 8 : 4;
    if (!number || (type != varint && *number > message.size())) return std::nullopt;
    if (type != varint) message.remove_prefix(*number);
    if (*tag == (first_field | varint)) status = *number;
  }
  return status;
}

}  // namespace

std::string request_for(std::string_view service) {
  if (service.empty()) return framed({});
  std::string message(1, static_cast<char>(first_field | sized));
  std::size_t size = service.size();
  for (; size >= 0x80; size >>= 7U) message += static_cast<char>(size | 0x80U);
  message += static_cast<char>(size);
  return framed(message.append(service));
}

std::string fault_in(std::string_view response) {
  constexpr std::size_t framing = 5;
  static constexpr std::array names{"UNKNOWN", "SERVING", "NOT_SERVING", "SERVICE_UNKNOWN"};
  const std::string_view message = response.substr(std::min(framing, response.size()));
  const auto status = framed(message) == response ? serving_status_in(message) : std::nullopt;
  if (!status) return "its answer is not one health message";
  if (*status == 1) return {};
  return std::string("it says ") + names[*status < names.size() ? *status : 0];
}

}  // namespace evenkeel::proxy::grpc_health
