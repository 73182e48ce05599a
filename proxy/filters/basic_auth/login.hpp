#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "config/passwords.hpp"

namespace evenkeel::proxy {

// A user name and a password (RFC 7617), to be checked against a file that outlives this.
//
// A name that is not in the file is checked against the hash of one that is, and then refused, so
// the time that a refusal takes does not tell which users exist.
class Login {
 public:
  // Nothing if the header holds no such credentials, or the file has no users.
  static std::optional<Login> from(std::string_view authorization,
                                   const config::Passwords& passwords);

  // Whether verify() has lately found it right. That costs one SHA-256.
  bool is_cached() const;
  // Slow, unless it is cached.
  bool verify() const;
  // The file's own text. Only once it has been found right.
  std::string_view user() const { return user_->name; }

 private:
  std::string credentials_;  // name:password
  const config::Passwords::User* user_ = nullptr;
  std::array<std::uint64_t, 4> digest_{};
  bool is_known_ = false;
};

// The value of WWW-Authenticate.
std::string basic_challenge(std::string_view realm);

}  // namespace evenkeel::proxy
