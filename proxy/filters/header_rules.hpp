#pragma once

#include <string_view>

#include "config/route.hpp"
#include "proxy/routing/request.hpp"

// What `request_headers` and `response_headers` have in common. New text goes into the arena.
namespace evenkeel::proxy {

// One for each header that the rules set, or each piece of its format: what it takes from the
// request as it is now.
using HeaderValues = io::BlockVector<std::string_view>;
HeaderValues take_values(const config::HeaderRules& rules, const Request& request);

// Also removes those that the rules would set.
void remove_and_replace(const config::HeaderRules& rules, http::Fields& fields, io::Arena& arena);
// The backend and the request's user may have become known since the values were taken.
void apply_rules(const config::HeaderRules& rules, const HeaderValues& values,
                 const Request& request, std::string_view backend, http::Fields& fields);

// Makes the request's own head into the one that is sent on: X-Forwarded-*, the target, and then
// the route's rules, which take their values from the request as it came.
void rewrite_request(const config::Route& route, const config::Settings& settings,
                     const Request& request, std::string_view target, http::RequestHead& head);

}  // namespace evenkeel::proxy
