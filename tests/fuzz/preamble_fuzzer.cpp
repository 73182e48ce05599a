// The PROXY header: where the input is cut changes nothing, and what it says survives both
// versions.

#include "proxy/http/proxy_protocol.hpp"
#include "tests/fuzz/require.hpp"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace evenkeel;
  namespace protocol = proxy::proxy_protocol;
  using Kind = protocol::Header::Kind;
  const std::string input(data, data + size);
  const protocol::Header header = protocol::read(input);
  if (header.kind != Kind::complete) return 0;

  require(header.size <= size &&
          protocol::read(input.substr(0, header.size)).origin == header.origin);
  for (std::size_t cut = 0; cut < header.size; ++cut) {
    require(protocol::read(std::string_view(input).substr(0, cut)).kind == Kind::incomplete);
  }
  for (const auto version : {config::ProxyProtocol::v1, config::ProxyProtocol::v2}) {
    const std::string written = protocol::write(version, header.origin);
    const protocol::Header again = protocol::read(written);
    require(again.size == written.size() && again.origin == header.origin);
  }
  return 0;
}
