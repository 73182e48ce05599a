#pragma once

#include <string_view>

#include "config/route.hpp"
#include "proxy/http/message.hpp"

// CGI, WSGI and PHP cannot tell `-` in a header's name from `_`, `.` or other punctuation. So a
// client could forge, in another spelling, a header that the proxy sets or removes.
namespace evenkeel::proxy {

// Whether a rule's name is this one; or, if it ends in *, the start of it.
bool is_named_by(std::string_view name, std::string_view rule);
void remove_every_spelling(http::Fields& fields, std::string_view name);

// Whether requests that take the route are given an X-Request-Id.
bool sets_request_id(const config::Route& route, const config::Settings& settings);

// Removes the other spellings of what the proxy, or the route's rules, set or remove.
void remove_forged_headers(const config::Route& route, const config::Settings& settings,
                           http::Fields& fields);
// The same, and those names themselves, since no rule runs on trailers.
void remove_forged_trailers(const config::Route& route, const config::Settings& settings,
                            http::Fields& trailers);

}  // namespace evenkeel::proxy
