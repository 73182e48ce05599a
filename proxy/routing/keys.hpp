#pragma once

#include <string_view>

#include "config/settings.hpp"
#include "proxy/http/message.hpp"

namespace evenkeel::proxy {

// The part of a request that a key names; empty if the request lacks it. Placement depends on
// these bytes, so they are as fixed as the hash is. Good until this thread's next call.
std::string_view extract_key(const config::Key& key, const http::RequestHead& head,
                             std::string_view client_address);

// The same in one spelling, for a count that a client must not escape by choosing another.
std::string_view extract_plain_key(const config::Key& key, const http::RequestHead& head,
                                   std::string_view client_address);

}  // namespace evenkeel::proxy
