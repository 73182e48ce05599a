#pragma once

#include <map>
#include <memory>
#include <set>

#include "config/address.hpp"
#include "config/descriptor.hpp"

namespace evenkeel::proxy {

using ListeningSockets = std::map<config::Address, std::shared_ptr<const Descriptor>>;

// The socket that `held` has for the address, or a new one. A new one may overlap those that are
// held and no longer `wanted`, as when 127.0.0.1:80 becomes :80. Throws std::system_error.
std::shared_ptr<const Descriptor> listen_on(const config::Address& address,
                                            const ListeningSockets& held,
                                            const std::set<config::Address>& wanted);

}  // namespace evenkeel::proxy
