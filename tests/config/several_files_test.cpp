#include <gmock/gmock.h>

#include <map>

#include "tests/config/loading.hpp"

namespace evenkeel::config {
namespace {

using testing::HasSubstr;
using Folder = std::map<std::string, std::string>;  // by the path below /etc/lb/

Loaded load_with(const std::string& main, const Folder& folder) {
  const auto read = [&](const std::string& path) {
    if (!is_listing(path)) return FileContents{folder.at(path.substr(sizeof("/etc/lb")))};
    FileContents listing;
    for (const auto& [name, text] : folder) {
      if (name.starts_with("conf.d/") && name.ends_with(".yaml"))
        listing.bytes += "/etc/lb/" + name + '\0';
    }
    return listing;
  };
  return load({main}, "/etc/lb/lb.yaml", {.read = read});
}

std::string errors_with(const std::string& main, const Folder& folder) {
  std::string lines;
  for (const auto& problem : load_with(main, folder).problems)
    lines += describe("lb.yaml", problem) + '\n';
  return lines;
}

std::string including() { return with_top("include: [conf.d/*.yaml]\nroutes: [{pool: web}]"); }

TEST(Include, RoutesFollowThoseOfTheMainFileAndPathsStartAtTheirOwnFile) {
  const Settings settings =
      load_with(including(),
                {{"conf.d/a.yaml", "routes: [{path: /a, pool: b}]\nlisteners: [unix:./a.sock]"},
                 {"conf.d/b.yaml", "routes: [{path: /b, pool: web}]\npools: {b: {backends: []}}"},
                 {"conf.d/c.yaml", "# nothing yet"}})
          .settings.value();
  ASSERT_EQ(settings.routes.size(), 3U);
  EXPECT_EQ(settings.routes[1].path.text, "/a");
  EXPECT_EQ(line_of(settings.routes[2].position), "line 1 of /etc/lb/conf.d/b.yaml");
  EXPECT_EQ(settings.listeners.at(1).address.path, "/etc/lb/conf.d/a.sock");
}

TEST(Include, AnErrorNamesBothFiles) {
  const std::map<std::string, std::string> errors{
      {"pools: {web: {backends: []}}",
       R"(:1:9: duplicate pool "web"; it is also on line 6 of the main file)"},
      {"listeners: [127.0.0.1:8080]", "overlaps 127.0.0.1:8080 on line 4 of the main file"},
      {"routes: [{pool: web}]", "duplicate route: line 2 of the main file"},
      {"include: [more.yaml]", R"(holds only "listeners", "routes" and "pools")"},
      {"routes: {}", R"("routes" must be a list)"},
      {"routes: [\n\t", ":1:"},
      {"", "the file is empty"}};
  for (const auto& [text, words] : errors) {
    const std::string lines = errors_with(including(), {{"conf.d/a.yaml", text}});
    EXPECT_THAT(lines, testing::StartsWith("/etc/lb/conf.d/a.yaml:"));
    EXPECT_THAT(lines, HasSubstr(words));
  }
}

TEST(Include, TheLimitOnSizeHoldsForAllFilesTogether) {
  const std::string half = '#' + std::string(max_file_bytes / 2, 'x');
  EXPECT_THAT(errors_with(including(), {{"conf.d/a.yaml", half}, {"conf.d/b.yaml", half}}),
              HasSubstr("b.yaml:1:1: with this file, the files together are over the size limit"));
}

TEST(BackendFiles, TheEntrysKeysApplyToEachBackendAndTheFirstOfANameStays) {
  const Settings settings =
      load_with(with_backends("a.test:1, {file: web.yaml, weight: 2, backup: true, scheme: https}"),
                {{"web.yaml", "[a.test:1, {address: b.test:1, weight: 3}]"}})
          .settings.value();
  const auto& backends = settings.pools[0].backends;
  ASSERT_EQ(backends.size(), 2U);
  EXPECT_FALSE(backends[0].backup);
  EXPECT_TRUE(backends[1].backup && backends[1].tls);
  EXPECT_EQ(backends[1].weight, 6U);
  EXPECT_THAT(errors_with(with_backends("{file: web.yaml}"), {{"web.yaml", "[{file: web.yaml}]"}}),
              HasSubstr("web.yaml:1:2: a file of backends cannot name another source"));
}

TEST(Membership, SettingsThatAreWrongOrWouldDoNothingAreRefused) {
  expect_refused(with_backends("{address: a.test:80, discover: srv}"), "1", "a name with no port");
  expect_refused(with_backends("_http._tcp.a.test"), "1", "discover: srv");
  expect_refused(with_backends("{kubernetes: {service: web.shop}}"), "1", "the bare name");
  expect_refused(with_backends("{kubernetes: {service: a, port: 0}}"), "1", "the port's name");
  expect_refused(with_backends("{kubernetes: {service: a}, name: b}"), "1", "does nothing");
  expect_refused(with_backends("{kubernetes: {service: a}}, {kubernetes: {service: a}}"), "1",
                 "duplicate source");
  expect_refused(with_backends("{address: a.test:1, scheme: https}"), "1", "does nothing");
  expect_refused(with_top("kubernetes: {server: a.test:6443}"), "1", "write a URL");
  expect_refused(with_top("admin: {control: 127.0.0.1:9181}"), "1", "only on a Unix socket");
  expect_refused(with_option("health_check: {steps: [{send: a}]}"), "1", "add type: tcp");
  expect_refused(with_option("health_check: {type: tcp, steps: [{}]}"), "1", "does nothing");
  expect_refused(with_option("health_check: {method: HEAD, body_regex: a}"), "1", "has no body");
  expect_refused(with_option("health_check: {body_regex: '('}"), "1", "RE2");
  expect_refused(with_option("health_check: {headers: {Host: a}}"), "1", R"(use "host")");
}

}  // namespace
}  // namespace evenkeel::config
