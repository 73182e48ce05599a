// The router and the rewriter: no request gets round an access rule, or makes text into anything
// more.

#include "proxy/http/http1/head_reader.hpp"
#include "tests/fuzz/require.hpp"
#include "tests/proxy/restricted_site.hpp"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace evenkeel::proxy;
  const std::string text(data, data + size);
  http::RequestHead head;
  const http1::HeadResult read = http1::HeadReader().read_request(text, 512, head);
  if (!read.error && read.size > 0) evenkeel::require(restricted_site::visit(head).fault.empty());
  return 0;
}
