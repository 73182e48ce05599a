#pragma once

#include <string>

namespace evenkeel::proxy {

// Whether the password has that hash, which is one that config::Passwords holds. It is slow on
// purpose, so it belongs on the blocking pool.
bool matches_hash(const std::string& password, const std::string& hash);

}  // namespace evenkeel::proxy
