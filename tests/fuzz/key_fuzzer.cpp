// All that is read out of a request's head: its keys, its client's address and its route's path.

#include <array>

#include "config/path.hpp"
#include "proxy/http/http1/head_reader.hpp"
#include "proxy/routing/forwarded.hpp"
#include "proxy/routing/keys.hpp"
#include "proxy/routing/targets.hpp"
#include "tests/fuzz/require.hpp"

namespace {

using namespace evenkeel;
using namespace evenkeel::proxy;

void check_keys(std::string_view text, const http::RequestHead& head) {
  using enum config::Key::Source;
  const Client client;
  io::Arena arena;
  const Request request{head, client, arena};
  for (const auto source : {path, uri, header, cookie, query}) {
    const std::string_view key = extract_key({source, "id"}, request);
    require(key.starts_with('/') || text.find(key) != std::string_view::npos);
    require(source != cookie || key.find(';') == std::string_view::npos);
    require(source != query || key.find('&') == std::string_view::npos);
  }
  require(extract_key({host}, request).size() <= head.authority.size());
}

void check_client(const http::RequestHead& head) {
  const IpAddress peer = IpAddress::parse("10.0.0.1").value();
  config::Settings settings;
  settings.trusted_proxies = {Cidr{peer, 104}};
  const Client client{.ip = peer, .ip_text = peer.to_string()};
  io::Arena arena;
  Request request{head, client, arena};
  identify(request, settings);
  require(IpAddress::parse(request.client_ip).has_value());
}

// A backend that is sent the stripped target must see the path that the route did.
void check_path(const http::RequestHead& head) {
  std::array<std::string, 3> scratch;
  const std::string_view normal = config::normalise_path(head.path(), scratch[0]);
  require(config::normalise_path(normal, scratch[1]) == normal);
  if (!normal.starts_with("/a/")) return;
  const config::Route route{.path = {.text = "/a"}, .strip_prefix = true};
  const Client client;
  io::Arena arena;
  const std::string_view stripped =
      forwarded_target(route, {head, client, arena}, normal, false).value();
  require(config::normalise_path(http::path_of(stripped), scratch[2]) == normal.substr(2));
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string text(data, data + size);
  http::RequestHead head;
  const http1::HeadResult read = http1::HeadReader().read_request(text, 4096, head);
  if (read.error || read.size == 0) return 0;
  check_keys(text, head);
  check_client(head);
  if (head.target != "*") check_path(head);
  return 0;
}
