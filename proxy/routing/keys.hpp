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

// The value of the pool's sticky key in a request; empty if either has none.
std::string_view find_sticky_key(const upstream::Pool& pool, const Request& request);

}  // namespace evenkeel::proxy
