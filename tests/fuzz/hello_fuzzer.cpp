// A ClientHello gives one name however it is cut, and that name is safe as a host.

#include "proxy/http/client_hello.hpp"
#include "proxy/http/message.hpp"
#include "tests/fuzz/require.hpp"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace evenkeel;
  const std::string input(data, data + size);
  proxy::http::ClientHelloReader whole;
  proxy::http::ClientHelloReader pieces;
  const bool is_enough = whole.read(input);
  bool has_ended = false;
  for (std::size_t cut = 0; cut <= size && !has_ended; ++cut) {
    has_ended = pieces.read(std::string_view(input).substr(0, cut));
  }
  require(has_ended == is_enough && pieces.server_name() == whole.server_name());
  require(proxy::http::is_valid_authority(whole.server_name()));
  return 0;
}
