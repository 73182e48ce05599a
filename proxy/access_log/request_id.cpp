#include "proxy/access_log/request_id.hpp"

#include <algorithm>

namespace evenkeel::proxy {

std::string_view RequestId::ensure(http::RequestHead& head, balancer::Random& random) {
  constexpr auto kind = http::FieldKind::request_id;
  if (const auto given = std::ranges::find(head.fields, kind, &http::Field::kind);
      given != head.fields.end()) {
    if (!given->value.empty()) return given->value;
    http::remove_field(head.fields, "x-request-id");
  }
  for (char* out = digits_.begin(); out != digits_.end();) {
    std::uint64_t bits = random();
    for (int digit = 0; digit < 16; ++digit, bits >>= 4U) *out++ = "0123456789abcdef"[bits & 15U];
  }
  const std::string_view made(digits_.data(), digits_.size());
  head.fields.emplace_back("X-Request-Id", made, kind);
  return made;
}

}  // namespace evenkeel::proxy
