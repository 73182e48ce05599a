#include "balancer/failures/fingerprint.hpp"

#include "balancer/hashing/stable_hash.hpp"

namespace evenkeel::balancer {
namespace {

constexpr std::size_t longest_shape = 128;

std::uint64_t with_character(std::uint64_t hash, char character) {
  return (hash ^ static_cast<unsigned char>(character)) * 0x100000001b3U;  // FNV-1a
}

std::uint32_t folded(std::uint64_t hash) { return static_cast<std::uint32_t>(hash ^ hash >> 32U); }

}  // namespace

Fingerprint Fingerprint::of(std::string_view method, std::string_view host,
                            std::string_view target) {
  const std::uint64_t site = hash_text(host, hash_text(method));
  std::uint64_t in_folder = site;
  std::uint64_t so_far = site;
  bool numbered = false;  // a segment with a digit in it is taken for an identifier
  const auto segment_ended = [&] { return numbered ? with_character(in_folder, '#') : so_far; };
  for (const char character : target.substr(0, longest_shape)) {
    if (character == '?') break;
    if (character == '/') {
      in_folder = so_far = with_character(segment_ended(), '/');
      numbered = false;
    } else {
      so_far = with_character(so_far, character);
      numbered = numbered || (character >= '0' && character <= '9');
    }
  }
  return {{folded(hash_text(target, site)), folded(segment_ended()), folded(in_folder)}};
}

}  // namespace evenkeel::balancer
