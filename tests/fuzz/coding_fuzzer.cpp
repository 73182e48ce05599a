// The value of Accept-Encoding.

#include <string>

#include "proxy/http/content_coding.hpp"
#include "tests/fuzz/require.hpp"

using namespace evenkeel;
using namespace evenkeel::proxy;

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string text(data, data + size);
  http::Fields fields{{"Accept-Encoding", text}};
  const unsigned weight = http::weight_of_coding(fields, "gzip");
  require(weight <= 1000);
  require(weight == 0 || text.find_first_of("*zZ") != std::string::npos);
  fields.emplace_back("Accept-Encoding", "gzip;q=0");
  require(http::weight_of_coding(fields, "gzip") == 0);
  return 0;
}
