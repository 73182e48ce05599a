#include "tests/fuzz/framing.hpp"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace evenkeel::proxy;
  http1::check_framing<http::RequestHead>({data, size});
  const std::string text(data, data + size);
  http::RequestHead head;
  http1::salvage_request(text, head);
  evenkeel::require(text.find(head.target) != std::string::npos);
  return 0;
}
