#pragma once

#include <string_view>

#include "proxy/routing/request.hpp"
#include "proxy/upstream/pool.hpp"

// Cookies that keep a client on one backend. New text is this thread's until the next call.
namespace evenkeel::proxy {

// The value of the pool's sticky key in a request; empty if either has none.
std::string_view find_sticky_key(const upstream::Pool& pool, const Request& request);

void set_sticky_cookie(http::Fields& fields, std::string_view name, std::string_view value,
                       bool secure);

// What a response sets a cookie to; empty if it does not.
std::string_view find_set_cookie(const http::Fields& fields, std::string_view name);

}  // namespace evenkeel::proxy
