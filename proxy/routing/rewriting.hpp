#pragma once

#include <span>
#include <string_view>

#include "config/route.hpp"
#include "proxy/http/message.hpp"
#include "proxy/routing/client.hpp"

// The changes that the proxy makes to a head. New text is this thread's, and is good until the
// same function is called again.
namespace evenkeel::proxy {

// The peer's address; or, behind trusted proxies, the right-most untrusted one that they name.
std::string_view find_client_ip(const http::RequestHead& head, const Client& client,
                                std::span<const config::Cidr> trusted);

// Sets X-Forwarded-*, then applies the route's own changes.
void rewrite_request(http::RequestHead& head, const Client& client,
                     std::span<const config::Cidr> trusted, const config::Route& route);

void apply_rules(const config::HeaderRules& rules, http::Fields& fields);
void set_sticky_cookie(http::Fields& fields, std::string_view name, std::string_view value,
                       bool secure);

}  // namespace evenkeel::proxy
