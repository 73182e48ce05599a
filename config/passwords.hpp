#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "config/problem.hpp"

namespace evenkeel::config {

// A file that `htpasswd` has written.
struct Passwords {
  struct User {
    std::string name;
    std::string hash;  // bcrypt, $apr1$, SHA-crypt or {SHA}, and well formed
  };

  std::vector<User> users;  // sorted by name

  const User* find(std::string_view name) const;
};

// A problem never quotes the line, which may hold a password in the clear.
Passwords parse_passwords(std::string_view text, const std::string& path, Problems& problems);

}  // namespace evenkeel::config
