#pragma once

#include "config/settings.hpp"
#include "proxy/routing/request.hpp"

// X-Forwarded-*: what is believed of them, and what is sent on. New text is this thread's, and is
// good until the same function is called again.
namespace evenkeel::proxy {

// The peer's address; or, behind trusted proxies, the right-most untrusted one that they name.
std::string_view find_client_ip(const http::RequestHead& head, const Client& client,
                                const config::Settings& settings);
Request identify(const http::RequestHead& head, const Client& client, std::string_view client_ip,
                 const config::Settings& settings);

void set_forwarded(http::RequestHead& head, const Client& client, bool via_trusted_proxy);

constexpr bool is_forwarded(http::FieldKind kind) {
  return kind >= http::FieldKind::forwarded_for && kind <= http::FieldKind::forwarded_other;
}

}  // namespace evenkeel::proxy
