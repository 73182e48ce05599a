#include "balancer/ring_layout.hpp"

#include <algorithm>
#include <stdexcept>
#include <string>

#include "balancer/hashing/stable_hash.hpp"

namespace evenkeel::balancer {
namespace {

constexpr std::uint64_t nginx_nodes_per_weight = 160;

Ring::Position position_of(std::uint64_t text_hash, std::uint64_t number) {
  return static_cast<Ring::Position>(hash_pair(text_hash, number) >> 32U);
}

void add_nodes(std::vector<Ring::Node>& nodes, BackendIndex index, std::string_view identity,
               std::uint64_t count) {
  const std::uint64_t hash = hash_text(identity);
  for (std::uint64_t number = 0; number < count; ++number) {
    nodes.push_back({position_of(hash, hash_domain::virtual_node + number), index});
  }
}

// Each point is the CRC-32 of the host, a zero byte, the port, and the point before.
void add_nginx_nodes(std::vector<Ring::Node>& nodes, BackendIndex index, std::string address,
                     std::uint64_t count) {
  const std::size_t colon = address.find_last_not_of("0123456789");
  if (colon != std::string::npos && address[colon] == ':') {
    address[colon] = '\0';
  } else {
    address += '\0';
  }
  const std::uint32_t server = crc32_of(address);
  Ring::Position point = 0;
  for (std::uint64_t number = 0; number < count; ++number) {
    const std::array bytes{static_cast<char>(point), static_cast<char>(point >> 8U),
                           static_cast<char>(point >> 16U), static_cast<char>(point >> 24U)};
    point = crc32_of({bytes.data(), bytes.size()}, server);
    nodes.push_back({point, index});
  }
}

}  // namespace

Ring lay_out_ring(const Group& group, const StrategyOptions& options) {
  const bool like_nginx = options.compatible_with_nginx;
  const std::uint64_t per_weight =
      like_nginx ? nginx_nodes_per_weight : std::max(1U, options.virtual_nodes);
  if (group.total_weight() > max_virtual_nodes / per_weight) {
    throw std::length_error("a pool may have at most " + std::to_string(max_virtual_nodes) +
                            " virtual nodes; lower the weights or virtual_nodes");
  }
  std::vector<Ring::Node> nodes;
  nodes.reserve(group.total_weight() * per_weight);
  for (const BackendIndex index : group.indexes_by_identity()) {
    const Member& member = group.member(index);
    if (like_nginx) {
      add_nginx_nodes(nodes, index, member.address, member.weight * per_weight);
    } else {
      add_nodes(nodes, index, member.identity, member.weight * per_weight);
    }
  }
  return {std::move(nodes), like_nginx ? 1 : std::clamp(options.probes, 1U, max_probes)};
}

KeyProbes::KeyProbes(std::string_view key, std::uint32_t choice, std::uint32_t count,
                     bool like_nginx)
    : count_(count) {
  if (like_nginx && choice == 0) {
    positions_[0] = crc32_of(key);
    return;
  }
  const std::uint64_t hash = hash_text(key);
  const std::uint64_t first = hash_domain::probe + std::uint64_t{choice} * max_probes;
  for (std::uint32_t probe = 0; probe < count; ++probe) {
    positions_[probe] = position_of(hash, first + probe);
  }
}

}  // namespace evenkeel::balancer
