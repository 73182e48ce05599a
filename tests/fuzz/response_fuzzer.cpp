#include "proxy/http/http1/sloppy_head.hpp"
#include "tests/fuzz/framing.hpp"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace evenkeel::proxy;
  http1::check_framing<http::ResponseHead>({data, size});
  const std::string text(data, data + size);
  evenkeel::require(std::ranges::all_of(http1::explain_refusal(text, 512),
                                        [](char c) { return c >= ' ' && c <= '~'; }));
  return 0;
}
