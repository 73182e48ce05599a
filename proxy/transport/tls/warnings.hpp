#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "proxy/transport/tls/revocation_lists.hpp"

// What is probably wrong with a file that can be used all the same.
namespace evenkeel::proxy::tls {

struct Warning {
  std::string cause;  // without the file's name
  std::string hint;
};
using Warnings = std::vector<Warning>;

Warnings warnings_about(const Identity& identity, std::string_view chain_pem);
Warnings warnings_about(const Authorities& authorities);
Warnings warnings_about(const RevocationLists& revoked, const Authorities& authorities);

}  // namespace evenkeel::proxy::tls
