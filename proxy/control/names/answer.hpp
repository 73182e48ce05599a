#pragma once

#include <array>
#include <chrono>
#include <string>
#include <vector>

#include "config/address.hpp"

namespace evenkeel::proxy::dns {

enum Family : std::uint8_t { ipv4, ipv6 };
inline constexpr std::array families{ipv4, ipv6};

// What is known of one name's addresses in one family.
struct Answer {
  enum class Kind : std::uint8_t { pending, found, no_address, no_name, failed };

  Kind kind = Kind::pending;
  std::vector<config::IpAddress> addresses;  // sorted
  std::chrono::seconds ttl{};
  std::string reason;           // why there are none
  bool needed_tcp = false;      // the answer by UDP had fewer addresses
  bool may_be_partial = false;  // it came by UDP, and TCP failed
};
using Answers = std::array<Answer, families.size()>;

}  // namespace evenkeel::proxy::dns
