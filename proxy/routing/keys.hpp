#pragma once

#include <string_view>

#include "config/settings.hpp"
#include "proxy/routing/request.hpp"

namespace evenkeel::proxy {

namespace upstream {
struct Pool;
}

// The part of a request that a key names; empty if the request lacks it. Placement depends on
// these bytes, so they are as fixed as the hash is.
std::string_view extract_key(const config::Key& key, const Request& request);

// The same in one spelling, for a count that a client must not escape by choosing another.
std::string_view extract_plain_key(const config::Key& key, const Request& request);

// As a form is decoded, where `+` is a space. Others take it for itself, so %2B is one too.
std::string_view decoded_form(std::string_view text, std::string& into);
std::string_view without_quotes(std::string_view value);

// The value of the pool's sticky key in a request; empty if either has none.
std::string_view find_sticky_key(const upstream::Pool& pool, const Request& request);

}  // namespace evenkeel::proxy
