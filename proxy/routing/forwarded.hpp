#pragma once

#include "config/settings.hpp"
#include "proxy/routing/request.hpp"

// X-Forwarded-*: what is believed of them, and what is sent on.
namespace evenkeel::proxy {

// Fills in what is believed of the sender. Its address is the peer's; or, behind trusted proxies,
// the right-most untrusted one that they name.
void identify(Request& request, const config::Settings& settings);

// `head` is the request's own.
void set_forwarded(http::RequestHead& head, const Request& request);

// A value for the Forwarded header (RFC 7239). It extends that of a trusted proxy.
std::string_view forwarded_value(const Request& request);

constexpr bool is_forwarded(http::FieldKind kind) {
  return kind >= http::FieldKind::forwarded_for && kind <= http::FieldKind::forwarded_other;
}

}  // namespace evenkeel::proxy
