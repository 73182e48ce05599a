#pragma once

#include <array>
#include <chrono>
#include <string>
#include <vector>

#include "net/address.hpp"

namespace evenkeel::proxy::dns {

enum Family : std::uint8_t { ipv4, ipv6 };
inline constexpr std::array families{ipv4, ipv6};

// How soon and how late a name is asked for again.
inline constexpr std::chrono::seconds shortest_ttl{1};
inline constexpr std::chrono::seconds longest_ttl{300};
inline constexpr std::chrono::seconds longest_retry{4};

// RFC 2782.
struct SrvRecord {
  std::string target;  // with no final dot; empty if the service is not offered
  std::uint16_t port = 0;
  std::uint16_t priority = 0;
  std::uint16_t weight = 0;

  auto operator<=>(const SrvRecord&) const = default;
};

enum class RecordType : std::uint8_t { a, aaaa, srv };
constexpr RecordType record_type_of(Family family) {
  return family == ipv4 ? RecordType::a : RecordType::aaaa;
}

// What is known of one name's records of one type.
struct Answer {
  enum class Kind : std::uint8_t { pending, found, no_address, no_name, failed };

  Kind kind = Kind::pending;
  std::vector<IpAddress> addresses;  // sorted
  std::vector<SrvRecord> services;
  std::chrono::seconds ttl{};
  std::string reason;           // why there are none
  bool needed_tcp = false;      // the answer by UDP had fewer records
  bool may_be_partial = false;  // it came by UDP, and TCP failed

  std::size_t size() const { return addresses.size() + services.size(); }
};
using Answers = std::array<Answer, families.size()>;

}  // namespace evenkeel::proxy::dns
