#pragma once

#include <string_view>

#include "config/route.hpp"
#include "proxy/routing/request.hpp"

namespace evenkeel::proxy {

// The key of the first of the route's conditions that the request fails; empty if it meets all.
std::string_view unmet_condition(const config::Route& route, const Request& request);

}  // namespace evenkeel::proxy
