#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace evenkeel::balancer {

// What a request asks for, so that backends can be compared on the same traffic. It is hashed at
// three widths, since a fault may belong to one URL or to a family of them.
struct Subject {
  enum Width : std::uint8_t {
    url,       // /users/17/photo?size=2
    shape,     // /users/#/photo
    folder,    // /users/#/
    anything,  // all subjects are alike
  };

  static Subject of(std::string_view method, std::string_view host, std::string_view target);

  bool is_like(const Subject& other, Width width) const {
    return width == anything || hashes[width] == other.hashes[width];
  }

  std::array<std::uint32_t, anything> hashes{};
};

}  // namespace evenkeel::balancer
