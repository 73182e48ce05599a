#pragma once

#include <string_view>

#include "proxy/http/message.hpp"
#include "proxy/io/arena.hpp"
#include "proxy/routing/client.hpp"

namespace evenkeel::proxy {

// A request, and what is believed of who sent it. A TCP connection is one too: its head has only
// an authority, which is its SNI.
struct Request {
  const http::RequestHead& head;
  const Client& client;
  io::Arena& arena;  // for text that is worked out from it
  std::string_view client_ip;
  bool via_trusted_proxy = false;
  bool is_https = false;  // on its way to the trusted proxy, if that says
  std::string_view user;  // once `basic_auth` has let it in

  std::string_view scheme() const { return is_https ? "https" : "http"; }
};

// What a route's `files` is to look for.
struct FileTarget {
  std::string_view path;  // normal, and after any rewrite; empty if no file may be served
  bool may_use_index = false;
};

}  // namespace evenkeel::proxy
