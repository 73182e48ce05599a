#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string_view>

#include "config/passwords.hpp"

namespace evenkeel::proxy::admin {

enum class Access : std::uint8_t { granted, denied, overloaded, pending };

// Checks an Authorization header. After `pending`, `then` gets the answer on another thread.
Access check_password(std::shared_ptr<const config::Passwords> passwords,
                      std::string_view authorization, std::function<void(Access)> then);

}  // namespace evenkeel::proxy::admin
