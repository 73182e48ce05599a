#pragma once

#include <gtest/gtest.h>

#include <string>
#include <string_view>

#include "config/loader.hpp"
#include "config/route.hpp"

namespace evenkeel::config {

inline constexpr std::string_view smallest_file = R"(listeners:
  - address: 127.0.0.1:8080
pools:
  web:
    backends:
      - 127.0.0.1:9001
      - 127.0.0.1:9002
)";

// Each of these puts the text under test on line 1.
inline std::string with_top(std::string_view line) {
  return std::string(line) + '\n' + std::string(smallest_file);
}
inline std::string with_listeners(std::string_view items) {
  return "listeners: [" + std::string(items) + "]\npools: {web: {backends: []}}\n";
}
inline std::string with_pool(std::string_view keys) {
  return "pools: {web: {" + std::string(keys) + "}}\nlisteners: [127.0.0.1:8080]\n";
}
inline std::string with_backends(std::string_view items) {
  return with_pool("backends: [" + std::string(items) + ']');
}
inline std::string with_option(std::string_view keys) {
  return with_pool("backends: [a.test:1], " + std::string(keys));
}
inline std::string with_route(std::string_view keys) {
  return with_top("routes: [{pool: web, " + std::string(keys) + "}]");
}

inline std::string with_routes(std::string_view items) {
  return with_top("routes: [" + std::string(items) + ']');
}

// Every warning of a file that loads, a line each.
inline std::string warnings_of(const std::string& text) {
  const Loaded loaded = load({text}, "/etc/lb/lb.yaml");
  EXPECT_TRUE(loaded.settings) << text;
  std::string lines;
  for (const auto& warning : loaded.warnings) lines += describe_warning("lb.yaml", warning) + '\n';
  return lines;
}

// Every problem, a line each.
inline std::string problems_of(const std::string& text) {
  std::string lines;
  for (const auto& problem : load({text}, "/etc/lb/lb.yaml").problems) {
    EXPECT_NE(problem.hint, "") << problem.cause;
    lines += describe("lb.yaml", problem) + '\n';
  }
  return lines;
}

inline Settings settings_of(const std::string& text) {
  EXPECT_EQ(problems_of(text), "");
  return load({text}, "/etc/lb/lb.yaml").settings.value();
}

// The text has one problem, at "LINE" or "LINE:COLUMN", whose message has these words.
inline void expect_refused(const std::string& text, const std::string& place,
                           std::string_view words) {
  const auto message = problems_of(text);
  EXPECT_TRUE(message.starts_with("lb.yaml:" + place + ':') &&
              message.find(words) != std::string::npos && message.find('\n') == message.size() - 1)
      << "wanted " << place << " and <" << words << ">, got:\n"
      << message.substr(0, 1000) << "for:\n"
      << text.substr(0, 400);
}

}  // namespace evenkeel::config
