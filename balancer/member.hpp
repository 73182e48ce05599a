#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "balancer/backend.hpp"
#include "balancer/options.hpp"

namespace evenkeel::balancer {

// A backend as one configuration describes it.
struct Member {
  std::string identity;
  std::string address;  // host:port as written, which nginx's ring hashes
  std::uint32_t weight = 1;
  bool drain = false;
  bool backup = false;
  bool resolved = true;  // false while its host name has no address: it never serves
  std::shared_ptr<Backend> backend;
  std::optional<InFlightLimit> max_in_flight;  // absent: the pool's

  bool takes_new_requests() const { return resolved && !drain && weight > 0; }
};

}  // namespace evenkeel::balancer
