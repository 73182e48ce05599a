#include "config/passwords.hpp"

#include <re2/re2.h>

#include <algorithm>
#include <map>

#include "config/text.hpp"

namespace evenkeel::config {
namespace {

// The costs are those that htpasswd offers: past bcrypt's 17, one check would take many seconds.
bool is_known_hash(std::string_view hash) {
  static const RE2 known(
      R"(\$2[aby]\$(?:0[4-9]|1[0-7])\$[./A-Za-z0-9]{53})"
      R"(|\$apr1\$[!-#%-~]{0,8}\$[./A-Za-z0-9]{22})"
      R"(|\$5\$(?:rounds=[1-9]\d{3,6}\$)?[./A-Za-z0-9+]{0,16}\$[./A-Za-z0-9]{43})"
      R"(|\$6\$(?:rounds=[1-9]\d{3,6}\$)?[./A-Za-z0-9+]{0,16}\$[./A-Za-z0-9]{86})"
      R"(|\{SHA\}[+/A-Za-z0-9]{27}=)",
      RE2::Latin1);
  return RE2::FullMatch(std::string(hash), known);
}

}  // namespace

const Passwords::User* Passwords::find(std::string_view name) const {
  const auto found = std::ranges::lower_bound(users, name, std::less(), &User::name);
  return found != users.end() && found->name == name ? &*found : nullptr;
}

Passwords parse_passwords(std::string_view text, const std::string& path, Problems& problems) {
  Position position{.file = std::make_shared<const std::string>(path)};
  std::map<std::string_view, std::string_view> hashes;
  if (text.starts_with("\xEF\xBB\xBF")) text.remove_prefix(3);
  for (; !text.empty(); ++position.line) {
    std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    if (line.ends_with('\r')) line.remove_suffix(1);
    line = trim(line);
    if (line.empty() || line.starts_with('#')) continue;

    const std::string_view name = line.substr(0, line.find(':'));
    const std::string_view rest = line.substr(std::min(name.size() + 1, line.size()));
    const std::string_view hash = rest.substr(0, rest.find(':'));  // a comment may follow
    if (name.empty() || name == line || std::ranges::any_of(name, is_control)) {
      problems.add(position, "this line is not of the form NAME:HASH", "write it with htpasswd -B");
    } else if (!is_known_hash(hash)) {
      problems.add(position, "the password on this line is in an unknown format",
                   "write it with htpasswd -B; bcrypt, $apr1$, SHA-crypt and {SHA} are read");
    } else if (!hashes.emplace(name, hash).second) {
      problems.warn(position,
                    "the user " + quote(name) + " is listed again, and this line is ignored",
                    "keep one");
    }
  }
  Passwords passwords;
  passwords.users.reserve(hashes.size());
  for (const auto& [name, hash] : hashes)
    passwords.users.push_back({std::string(name), std::string(hash)});
  return passwords;
}

}  // namespace evenkeel::config
