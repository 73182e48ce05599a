#pragma once

#include <algorithm>

#include "tests/fuzz/require.hpp"
#include "tests/proxy/plain_head.hpp"
#include "tests/proxy/relay.hpp"

namespace evenkeel::proxy::http1 {

// Whatever the bytes, where they are cut changes nothing, and what is passed on reads as the same
// messages again.
template <typename Head>
void check_framing(std::span<const std::uint8_t> input) {
  constexpr std::size_t limit = 512;
  const std::string text(input.begin(), input.end());
  std::vector<std::uint8_t> sizes(input.rbegin(), input.rend());
  for (std::uint8_t& size : sizes) size = size % 8 + 1;

  require(short_cut_agrees<Head>(text));

  const Relayed whole = relay<Head>(text, {}, limit);
  require(relay<Head>(text, sizes, limit).messages == whole.messages);

  const Relayed again = relay<Head>(whole.written);
  require(!again.refused && again.messages == whole.messages);
}

}  // namespace evenkeel::proxy::http1
