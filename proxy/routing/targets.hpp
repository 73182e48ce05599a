#pragma once

#include <optional>
#include <string_view>

#include "config/route.hpp"
#include "proxy/routing/request.hpp"

// The target that a route sends on, or redirects to. `path` is the normal form of the head's, which
// the route has matched. New text goes into the request's arena.
namespace evenkeel::proxy {

// Nothing if a rewritten path could climb out of where the route puts it. With `normalises` no
// other spelling than the normal one is sent on.
std::optional<std::string_view> forwarded_target(const config::Route& route, const Request& request,
                                                 std::string_view path, bool normalises);

std::string_view redirect_location(const config::Route& route, const config::Redirect& redirect,
                                   const Request& request, std::string_view path);
std::string_view https_location(const Request& request, std::uint16_t port);

}  // namespace evenkeel::proxy
