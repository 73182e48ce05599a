#pragma once

#include <string_view>

#include "proxy/http/message.hpp"

namespace evenkeel::proxy::http {

// How much a request's Accept-Encoding wants a coding, from 0 to 1000 (RFC 9110, 12.5.3). It is
// zero without that header, and if the request would rather have no coding.
unsigned weight_of_coding(const Fields& request, std::string_view coding);

void add_vary_accept_encoding(Fields& response);

// Whether any field of that name has the item in its list, in any letter case.
bool lists_item(const Fields& fields, std::string_view name, std::string_view item);

// Content-Type without its parameters; empty if there is none.
std::string_view media_type_in(const Fields& fields);

}  // namespace evenkeel::proxy::http
