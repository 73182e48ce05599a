#pragma once

#include <string_view>

#include "config/route.hpp"
#include "proxy/io/buffer.hpp"
#include "proxy/routing/request.hpp"

// `request_headers` and `response_headers`. New text is this thread's, and is good until the next
// call here.
namespace evenkeel::proxy {

// Appends what the rules take from the request, a line each: the request is gone by the time that
// its response comes.
void take_values(const config::HeaderRules& rules, const Request& request, io::Buffer& into);

// `taken` is what take_values gave for the same rules.
void apply_rules(const config::HeaderRules& rules, std::string_view taken, std::string_view backend,
                 http::Fields& fields);

// Makes the request's own head into the one that is sent on: X-Forwarded-*, the target, and then
// the route's rules, which take their values from the request as it came.
void rewrite_request(const config::Route& route, const config::Settings& settings,
                     const Request& request, std::string_view target, http::RequestHead& head);

}  // namespace evenkeel::proxy
