// Range, and the conditions that go with it. The input is a request's head.

#include "proxy/http/conditional.hpp"
#include "proxy/http/http1/head_reader.hpp"
#include "tests/fuzz/require.hpp"

using namespace evenkeel;
using namespace evenkeel::proxy;

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string text(data, data + size);
  http::RequestHead head;
  const http1::HeadResult read = http1::HeadReader().read_request(text, 4096, head);
  if (read.error || read.size == 0) return 0;
  for (const std::uint64_t bytes : std::initializer_list<std::uint64_t>{0, 1, 1000, INT64_MAX}) {
    const http::Selection part = http::select_part(head, {"\"a\"", 784111777, bytes});
    require(part.offset <= bytes && part.length <= bytes - part.offset);
    require(part.status != 200 || part.length == bytes);
    require(part.status != 206 || part.length > 0);
  }
  return 0;
}
