#pragma once

#include <map>
#include <string>
#include <vector>

#include "config/loader.hpp"
#include "config/route.hpp"
#include "config/values/patterns.hpp"
#include "config/values/terms.hpp"

// The readers of a route's parts.
namespace evenkeel::config {

// Reads the files that responses are made of: each once, and all within one budget.
class Pages {
 public:
  explicit Pages(const Surroundings& surroundings) : surroundings_(surroundings) {}

  std::shared_ptr<const Page> read(const Value& value);  // null if it is absent or wrong
  std::vector<ErrorPage> read_error_pages(const Value& value);

 private:
  struct File {
    std::shared_ptr<const Page> page;
    std::string error;
  };

  const Surroundings& surroundings_;
  std::map<std::string, File> files_;
  std::size_t bytes_ = 0;
};

// Reads password files, each once. They are followed like the configuration itself.
class PasswordFiles {
 public:
  PasswordFiles(const Surroundings& surroundings, Problems& problems)
      : surroundings_(surroundings), problems_(problems) {}

  std::shared_ptr<const Passwords> read(const FileReference& file);

 private:
  const Surroundings& surroundings_;
  Problems& problems_;
  std::map<std::string, std::shared_ptr<const Passwords>> files_;
};

// What the routes of one file refer to.
struct RouteContext {
  Names pools;
  Names listeners;
  Patterns patterns;
  Pages pages;
  PasswordFiles passwords;
};

// Which requests it takes. Returns whether that was understood in full.
bool read_match(const Section& section, RouteContext& context, Route& route);
// Where they go, and within what limits.
void read_action(const Section& section, RouteContext& context, Route& route);
std::optional<RateLimit> read_rate_limit(const Value& value);
std::optional<BasicAuth> read_basic_auth(const Value& value, PasswordFiles& passwords);
std::optional<ForwardAuth> read_forward_auth(const Value& value, const Names& pools);
std::optional<Compress> read_compress(const Value& value);
std::shared_ptr<const Files> read_files(const Value& value);  // null if it is absent
// The absolute path of a folder, which must exist.
std::optional<std::string> read_folder(const Value& value);

enum class Message { request, response };
HeaderRules read_header_rules(const Value& value, Message message, Patterns& patterns);
// Refuses framing and hop-by-hop fields, which the proxy takes out of every message.
std::optional<std::string_view> read_header_name(const Value& value, std::string_view verb);
std::optional<std::string_view> read_header_value(const Value& value);

}  // namespace evenkeel::config
