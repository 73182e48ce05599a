#include <gmock/gmock.h>

#include "tests/config/loading.hpp"

namespace evenkeel::config {
namespace {

using testing::HasSubstr;
using Cases = std::initializer_list<std::pair<std::string, const char*>>;

TEST(ForeignWords, ADirectiveGetsOurWordOrIsCalledUnsupported) {
  for (const auto& [key, words] : Cases{{"gzip", R"(use a route's "compress")"},
                                        {"proxy_cache_valid", "caching is not supported"},
                                        {"proxy_set_header", R"("request_headers")"},
                                        {"http-request", R"("request_headers")"},
                                        {"timeout connect", R"("timeouts.connect")"},
                                        {"option httpchk", R"("health_check")"},
                                        {"ssl_certificate", R"("tls.certificates")"},
                                        {"maxconn", R"("max_in_flight")"}}) {
    expect_refused(with_top(key + ": 1"), "1:1", words);
    expect_refused(with_route(key + ": 1"), "1", words);
  }
  expect_refused(with_pool("backend: []"), "1", R"(did you mean "backends"?)");
}

TEST(ForeignWords, AVariableInAHeaderGetsOurSpelling) {
  const auto setting = [](const std::string& value) {
    return warnings_of(with_route("request_headers: {set: {X-A: '" + value + "'}}"));
  };
  for (const auto& [value, words] : Cases{{"$remote_addr", "X-A: {from: client_ip}"},
                                          {"%[src]", "X-A: {from: client_ip}"},
                                          {"${scheme}://a", "{from: scheme}"},
                                          {"$http_x_user", R"({from: "header:x-user"})"},
                                          {"$proxy_add_x_forwarded_for", "always set"},
                                          {"$msec", "there are no variables"}}) {
    EXPECT_THAT(setting(value), HasSubstr(words));
  }
  for (const char* value : {"$5", "US$", "100%", "$2y$10$Abc"}) EXPECT_EQ(setting(value), "");
  expect_refused(with_route("request_headers: {set: {Host: $host}}"), "1", "{from: host}");
}

TEST(ForeignWords, APatternAsAHeadersValueIsWarnedOf) {
  const auto matching = [](const std::string& value) {
    return warnings_of(with_route("headers: {User-Agent: '" + value + "'}"));
  };
  for (const char* value : {"^Go .*", "~*bot", "bot$", "curl/.+", "curl*", "*bot", "(a|b)"}) {
    EXPECT_THAT(matching(value), HasSubstr("not as a pattern")) << value;
  }
  for (const char* value : {"*/*", "*", "text/*", "a/1.0 (X11; Linux)", "application/ld+json"}) {
    EXPECT_EQ(matching(value), "");
  }
}

TEST(RouteWarnings, APatternWithALetterBeyondAsciiIsToldItsEscape) {
  const auto matching = [](const std::string& pattern) {
    return warnings_of(with_route("path_regex: '" + pattern + "'"));
  };
  for (const auto& [pattern, words] : Cases{{"^/café/[^/]+$", "write %C3%A9"},
                                            {"^/[^/]+/caf[eé]", "write %C3%A9"},
                                            {"^/a b/[^/]", "write %20"},
                                            {R"(^/caf\xE9)", "beyond ASCII"},
                                            {R"(^/\p{Greek})", "beyond ASCII"}}) {
    EXPECT_THAT(matching(pattern), HasSubstr(words));
  }
  for (const char* pattern : {"^/[^ é]+$", "^/caf%C3%A9"}) EXPECT_EQ(matching(pattern), "");
}

}  // namespace
}  // namespace evenkeel::config
