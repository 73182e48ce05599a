#pragma once

#include <optional>
#include <span>
#include <string_view>

#include "balancer/backend.hpp"
#include "balancer/failures/fingerprint.hpp"
#include "balancer/random.hpp"
#include "balancer/time.hpp"

namespace evenkeel::balancer {

// An empty key counts as a missing one.
struct PickRequest {
  Random& random;
  Time now;
  std::optional<std::string_view> key;     // for a hashed strategy
  std::optional<std::string_view> sticky;  // the sticky key's value, or the cookie's
  std::span<const Backend* const> tried;   // compared, never followed
  Fingerprint fingerprint;
  std::optional<std::uint32_t> held;  // a member that comes first, as a sticky one does
};

}  // namespace evenkeel::balancer
