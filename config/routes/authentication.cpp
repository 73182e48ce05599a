#include <fmt/core.h>

#include <algorithm>

#include "config/passwords.hpp"
#include "config/routes/reading.hpp"
#include "config/text.hpp"

namespace evenkeel::config {

std::shared_ptr<const Passwords> PasswordFiles::read(const FileReference& file) {
  std::shared_ptr<const Passwords>& passwords = files_[file.path];
  if (passwords) return passwords;
  const FileContents contents = surroundings_.read(file.path);
  passwords =
      std::make_shared<const Passwords>(parse_passwords(contents.bytes, file.path, problems_));
  if (!contents.error.empty()) {
    problems_.add(file.position, fmt::format("cannot read {}: {}", file.path, contents.error),
                  advice_on(file.path, contents));
  } else if (passwords->users.empty()) {
    problems_.warn(file.position, fmt::format("{} has no users, so nobody is let in", file.path),
                   "add one with htpasswd -B");
  }
  return passwords;
}

std::optional<BasicAuth> read_basic_auth(const Value& value, PasswordFiles& passwords) {
  if (!value || value.is_off()) return std::nullopt;
  const Section section(value, {"file", "realm"});
  BasicAuth auth;
  if (const auto file = section.require("file", "staff.htpasswd").file()) {
    auth.file = file->path;
    auth.passwords = passwords.read(*file);
  }
  assign(auth.realm, read_header_value(section["realm"]));
  return auth;
}

std::optional<ForwardAuth> read_forward_auth(const Value& value, const Names& pools) {
  if (!value || value.is_off()) return std::nullopt;
  const Section section(value, {"pool", "path", "copy_headers"});
  ForwardAuth auth;
  assign(auth.pool, pools.read(section.require("pool", "sso")));
  assign(auth.path, section["path"].text());
  if (!auth.path.starts_with('/') || contains_any(auth.path, "#") ||
      !std::ranges::all_of(auth.path, is_visible)) {
    section["path"].invalid("write a path such as /oauth2/auth, in ASCII, with a space as %20");
  }
  const Value copied = section["copy_headers"];
  for (const auto& item : copied.is_empty() ? copied.items() : copied.one_or_more()) {
    const auto name = read_header_name(item, "copied");
    if (!name) continue;
    if (lower_case(*name) == "host" || name->ends_with('*')) {
      item.invalid("name one header other than Host, such as X-Auth-Request-User");
    }
    const auto is_same = [&](const std::string& other) {
      return lower_case(other) == lower_case(*name);
    };
    if (std::ranges::none_of(auth.copy_headers, is_same)) auth.copy_headers.emplace_back(*name);
  }
  return auth;
}

}  // namespace evenkeel::config
