#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace evenkeel::balancer {

// What a request asks for, so that backends can be compared on the same traffic. It is hashed at
// three widths, since a fault may belong to one URL or to a family of them.
struct Fingerprint {
  enum Width : std::uint8_t {
    url,     // /users/17/photo?size=2
    shape,   // /users/#/photo
    folder,  // /users/#/
  };

  static Fingerprint of(std::string_view method, std::string_view host, std::string_view target);

  bool is_like(const Fingerprint& other, Width width) const {
    return hashes[width] == other.hashes[width];
  }

  std::uint32_t shape_hash() const { return hashes[shape]; }

  std::array<std::uint32_t, 3> hashes{};
};

}  // namespace evenkeel::balancer
