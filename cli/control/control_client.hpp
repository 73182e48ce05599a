#pragma once

#include <string>

#include "proxy/admin/command.hpp"

namespace evenkeel::cli {

// Each of these throws if the proxy cannot be reached, with what to do about it.

// Waits out an upgrade of the proxy.
proxy::admin::CommandResult send_command(const std::string& socket,
                                         const proxy::admin::Command& command);
std::string fetch_status(const std::string& socket);

}  // namespace evenkeel::cli
