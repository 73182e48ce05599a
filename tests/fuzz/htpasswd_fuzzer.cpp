// The first line is the value of Authorization, and the rest a password file.

#include "proxy/filters/basic_auth/login.hpp"
#include "tests/fuzz/require.hpp"

using namespace evenkeel;

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string text(data, data + size);
  const std::string authorization = text.substr(0, text.find('\n'));
  config::Problems problems;
  config::Passwords passwords;
  try {
    passwords = config::parse_passwords(text.substr(authorization.size()), "/users", problems);
  } catch (const config::FatalProblem&) {
    return 0;
  }
  for (const auto& user : passwords.users) require(passwords.find(user.name) == &user);
  const auto login = proxy::Login::from(authorization, passwords);
  if (!login) return 0;
  const config::Passwords::User* const user = passwords.find(login->user());
  require(user != nullptr);
  // The others may take seconds, and are libcrypt's.
  if (user->hash.starts_with("{SHA}") || user->hash.starts_with("$apr1$")) {
    const bool is_right = login->verify();
    require(login->is_cached() == is_right);
  }
  return 0;
}
