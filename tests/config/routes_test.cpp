#include <gmock/gmock.h>

#include "tests/config/loading.hpp"

namespace evenkeel::config {
namespace {

using testing::HasSubstr;

std::string with_two_routes(const std::string& first, const std::string& second) {
  return with_routes("{pool: web, " + first + "},\n {pool: web, " + second + '}');
}

TEST(Routes, WhatIsWrongOrWouldDoNothingIsRefusedAtItsPlace) {
  for (const auto& [route, column, words] :
       std::to_array<std::tuple<const char*, int, const char*>>({
           {"path_regex: '^/(a', rewrite: /$1, pool: web", 23, "missing )"},
           {"path_regex: '^/(?!a)', pool: web", 23, "look-around"},
           {"rewrite: /$3, path_regex: '(a)(b)', pool: web", 20, "$3 names no group"},
           {"path_regex: '', pool: web", 23, "write a pattern"},
           {R"(rewrite: '/\1', path_regex: (a), pool: web)", 20, "write $1"},
           {R"(redirect: '/\2', path_regex: (a)(b))", 21, "write $2"},
           {R"(response_headers: {replace: {A: {with: '\1', pattern: (a)}}}, pool: web)", 50,
            "write $1"},
           {"methods: [connect], pool: web", 21, "501 before any route"},
           {"headers: {Proxy-Authorization: a}, pool: web", 21, "hop-by-hop"},
           {"rewrite: /$1, pool: web", 20, "needs a \"path_regex\""},
           {"rewrite: /$host, pool: web", 20, "no variables"},
           {"rewrite: /a/../b, pool: web", 20, "no . or .."},
           {"rewrite: '/a?b', pool: web", 20, "a prefix has no query"},
           {"rewrite: /a, path_prefix: /b, strip_prefix: on, pool: web", 11, "does nothing"},
           {"path_prefix: /a, path: /a, pool: web", 11, "one of path"},
           {"listeners: [x], pool: web", 23, "no listener \"x\""},
           {"host: [], pool: web", 17, "is empty"},
           {"methods: 'GET, HEAD', pool: web", 20, "on its own"},
           {"headers: {Host: a}, pool: web", 21, "match it with \"host\""},
           {"client_ips: [10.0.0.0/33], pool: web", 24, "a network"},
           {"pools: {web: 0}", 18, "sum to nothing"},
           {"pools: {web: -1}", 24, "from 0 to"},
           {"pools: {wbe: 1}", 19, "did you mean \"web\""},
           {"split_by: host, pool: web", 11, "with one pool"},
           {"respond: {}, pool: web", 11, "one of pool"},
           {"respond: {status: 101}", 29, "from 200 to 599"},
           {"respond: {body: a, status: 204}", 21, "has no body"},
           {"respond: {file: absent.html}", 27, "cannot read /etc/lb/absent.html"},
           {"timeouts: {}, respond: {}", 11, "reaches no backend"},
           {"redirect: a.test", 21, "write a URL"},
           {"redirect: {status: 200, to: /}", 30, "301"},
           {"redirect: 'https://$1.a.test/', path_regex: (a)", 21, "written out"},
           {"redirect: 'https://a$1.test/', path_regex: (a)", 21, "written out"},
           {"redirect: 'https://a.test:$1/', path_regex: (a)", 21, "written out"},
           {"rate_limit: {per: 1s}, pool: web", 11, "missing key \"requests\""},
           {"rate_limit: {burst: 1e9, requests: 1}, pool: web", 31, "ten years"},
           {"request_headers: {set: {A: {from: backend}}}, pool: web", 45, "only in response"},
           {"request_headers: {set: {A: {from: shceme}}}, pool: web", 45, "mean \"scheme\""},
           {R"(response_headers: {replace: {A: {with: "\n", pattern: a}}}, pool: web)", 50,
            "one line"},
       })) {
    expect_refused(with_routes(std::string("{") + route + '}'), "1:" + std::to_string(column),
                   words);
  }
}

TEST(Routes, APageIsReadOnceAndUpToOneMebibyte) {
  int reads = 0;
  const auto loaded_with = [&](std::size_t bytes) {
    return load({with_top("error_pages: {502: a.html, 503: a.html}")}, "/lb.yaml",
                {.read = [&](const std::string&) {
                  ++reads;
                  return FileContents{std::string(bytes, 'x')};
                }});
  };
  EXPECT_EQ(loaded_with(1U << 20U).settings.value().error_pages.size(), 2U);
  EXPECT_EQ(reads, 1);
  EXPECT_THAT(loaded_with((1U << 20U) + 1).problems.at(0).cause, HasSubstr("over 1 MiB"));
}

TEST(Routes, PatternsHaveOneBudget) {
  std::string routes;
  for (int i = 0; i < 1100; ++i)
    routes += "{pool: web, path_regex: 'a{1000}" + std::to_string(i) + "'},";
  expect_refused(with_routes(routes), "1", "a million instructions");
}

TEST(Routes, AFileNeedsPoolsOnlyIfSomethingLeadsToOne) {
  EXPECT_EQ(problems_of("listeners: [':80']\nroutes: [{redirect: 'https://a.test'}]"), "");
  expect_refused("listeners: [':80']\nroutes: [{pool: web}]", "1", "missing key \"pools\"");
  expect_refused("listeners: [{address: ':80', pool: a}]\nroutes: [{respond: {}}]", "1",
                 "missing key \"pools\"");
}

TEST(RouteWarnings, ARouteThatOthersHideIsNamed) {
  for (const auto& [first, second] : std::to_array<std::pair<std::string, std::string>>({
           {"path: /a", "path: //a"},
           {"host: [a, b]", "host: b"},
           {"methods: [GET, HEAD]", "methods: get"},
           {"client_ips: 10.0.0.0/8", "client_ips: 10.1.0.0/16"},
           {"headers: {A: [1, 2]}", "headers: {a: 1}"},
           {"path_regex: a$", "path_regex: a$, methods: GET"},
           {"path_regex: ^/api", "path_regex: '^/api/v[12]$'"},
           {"path_regex: '^/(.*)$'", "path_prefix: /a"},
       })) {
    EXPECT_THAT(warnings_of(with_two_routes(first, second)),
                testing::StartsWith(
                    "lb.yaml:2:2: warning: this route can never match: the route on line 1"))
        << second;
  }
  EXPECT_THAT(warnings_of(with_route("path_regex: ^api/")), HasSubstr("starts with a slash"));
  EXPECT_THAT(
      warnings_of("routes: [{pool: web}]\n" + with_listeners("{address: ':80', pool: web}")),
      HasSubstr("the listener on line 2 takes its requests"));
}

TEST(RouteWarnings, ARouteThatSomeRequestTakesIsNot) {
  for (const auto& [first, second] : std::to_array<std::pair<std::string, std::string>>({
           {"host: b", "host: [a, b]"},
           {"methods: GET", "methods: [GET, HEAD]"},
           {"path: /a", "path: /a, methods: GET"},
           {"client_ips: 10.1.0.0/16", "client_ips: 10.0.0.0/8"},
           {"path_regex: ^/api$", "path_prefix: /api"},
           {"path_regex: ^/api/", "path_prefix: /api"},
           {"path_regex: ^/api", "path_regex: '^/api|^/b'"},
           {"path_regex: ^/api", "path_regex: '(?i)^/api'"},
           {"path_regex: ^/, methods: GET", "path_prefix: /a"},
           {"path_regex: ^/", "path: /a"},
           {"path_regex: ^.*x", "path_regex: '^(/a)?/b'"},
       })) {
    EXPECT_EQ(warnings_of(with_two_routes(first, second)), "") << second;
  }
}

TEST(RouteWarnings, APatternMayNotAskForWhatNormalisingTakesOut) {
  const auto warnings_for = [](const std::string& pattern) {
    return warnings_of(with_route("path_regex: '" + pattern + "'"));
  };
  for (const char* pattern : {"^/%7Eroot", "(?i)^/%7eroot", "^/a%2fb", "^/a//b", R"(^/a\/\/b)",
                              R"(^/a\?debug=1)", R"(/\.\./)", "a#b"}) {
    EXPECT_THAT(warnings_for(pattern), HasSubstr("a path never has")) << pattern;
  }
  for (const char* pattern : {"^/a%2Fb", "(?i)^/a%2fb", "^/a%2[fF]", "^/a//?b", "^/[^?#]*$", "/./",
                              R"(^/a\??)", "^/[[:alpha:]#]", "^/%257E"}) {
    EXPECT_EQ(warnings_for(pattern), "") << pattern;
  }
}

TEST(RouteWarnings, AnAccessRuleWritesItsPunctuationUnescaped) {
  EXPECT_THAT(warnings_of(with_routes("{path: /a%40b, respond: {status: 403}}")),
              HasSubstr(R"("@" for "%40" gets past)"));
  EXPECT_EQ(warnings_of(with_routes("{path: /a@b%20c%2F, respond: {status: 403}}")), "");
  EXPECT_EQ(warnings_of(with_route("path: /a%40b")), "");
}

TEST(RouteWarnings, ARouteThatMapsOntoARestrictedPathIsNamed) {
  const auto warnings_for = [](const std::string& routes) {
    return warnings_of(
        "listeners: [':80']\npools: {web: {backends: []}, b: {backends: []}}\nroutes: [{pool: "
        "web}, {host: a.test, path_prefix: /x/admin, respond: {status: 403}}, " +
        routes + ']');
  };
  const std::string strips = "{path_prefix: /pub, strip_prefix: true, ";
  EXPECT_THAT(warnings_for(strips + "pool: web}"), HasSubstr(R"("/pub/x/admin" on as "/x/admin")"));
  EXPECT_THAT(warnings_for("{path_prefix: /pub, rewrite: /x/, pool: web}"),
              HasSubstr(R"(restrict "/pub/admin" too)"));
  EXPECT_THAT(warnings_for("{path_regex: '^/y(/|$)', respond: {}}, {path_prefix: /pub, rewrite: "
                           "/y, pool: web}"),
              HasSubstr(R"(restrict "/pub" too)"));
  for (const std::string& routes :
       {strips + "pool: b}", strips + "host: b.test, pool: web}",
        strips + "client_ips: 10.0.0.0/8, pool: web}",
        strips + "pool: web}, {path_prefix: /pub/x/admin, respond: {status: 403}}",
        std::string("{path_prefix: /pub, rewrite: /static, pool: web}")}) {
    EXPECT_EQ(warnings_for(routes), "") << routes;
  }
}

TEST(RouteWarnings, ACertificateIsSentOnlyFromListenersThatDemandOne) {
  const auto warnings_for = [](const std::string& listener, const std::string& match) {
    return warnings_of(
        with_listeners("{name: staff, address: ':1', tls: {certificates: [{cert: a, key: b}], "
                       "client_ca: c}}, {address: ':2', " +
                       listener + '}') +
        "routes: [{pool: web, request_headers: {set: {A: {from: client_certificate}}}, " + match +
        "}]");
  };
  EXPECT_THAT(warnings_for("", ""), HasSubstr(R"(add "listeners")"));
  EXPECT_EQ(warnings_for("", "listeners: staff"), "");
  EXPECT_EQ(warnings_for("pool: web", ""), "");
}

TEST(RouteWarnings, AnErrorPageIsForAStatusThatIsGiven) {
  const auto loaded = [](const std::string& text) {
    return load({with_top(text)}, "/lb.yaml",
                {.read = [](const std::string&) { return FileContents{"page"}; }});
  };
  EXPECT_THAT(loaded("error_pages: {502: a, 500: a}").warnings.at(0).cause, HasSubstr("gives 500"));
  EXPECT_EQ(loaded("routes: [{pool: web, error_pages: {403: a}}]").warnings.size(), 1U);
  EXPECT_EQ(loaded("error_pages: {500: a}\nroutes: [{respond: {status: 500}}]").warnings.size(),
            0U);
  EXPECT_THAT(loaded("error_pages: {200: a}").problems.at(0).cause, HasSubstr(R"(for "status")"));
}

TEST(RouteWarnings, TwoPoolsMayNotSetOneCookieOnOneHost) {
  const auto warnings_for = [](const std::string& first, const std::string& second) {
    return warnings_of(
        "pools:\n a: {backends: [], sticky: {cookie: lb}}\n b: {backends: [], sticky: {cookie: "
        "lb}}\n"
        "listeners: [':80']\nroutes: [{pool: a, " +
        first + "}, {pool: b, " + second + "}]");
  };
  EXPECT_THAT(warnings_for("", "path_prefix: /b"),
              HasSubstr(":3:37: warning: pools \"a\" and \"b\""));
  EXPECT_NE(warnings_for("host: '*.test'", "host: a.b.test, path_prefix: /b"), "");
  EXPECT_EQ(warnings_for("host: a.test", "host: b.test"), "");
  EXPECT_EQ(warnings_for("", "host: b.test"), "");
}

TEST(RouteWarnings, ThePoolsOfOneSplitMayShareACookie) {
  const std::string split =
      "pools: {a: &a {backends: [], sticky: {cookie: lb}}, b: *a}\n"
      "listeners: [':80']\nroutes:\n- {pools: {a: 80, b: 20}}\n";
  EXPECT_EQ(warnings_of(split), "");
  EXPECT_NE(warnings_of(split + "- {path_prefix: /b, pool: b}"), "");
}

TEST(Routes, ASettingThatWouldDoNothingIsRefused) {
  expect_refused(with_route("rate_limit: {requests: 1, ipv6_prefix: 64}"), "1", "does nothing");
  expect_refused(with_option("http2: {max_streams: 1}"), "1", "does nothing");
  const std::string tcp = "\nlisteners: [{address: ':80', mode: tcp}]";
  for (const char* option : {"raw_target: true", "ejection: {max_fraction: 1}"}) {
    expect_refused("pools: {a: {backends: [], " + (option + ("}}" + tcp)), "1", "does nothing");
  }
  expect_refused("limits: {streams: 1}\npools: {a: {backends: []}}" + tcp, "1", "does nothing");
}

TEST(RouteWarnings, APoolMayNotSetTheCookieThatIsAnothersKey) {
  const auto warnings_for = [](const std::string& sticky) {
    return warnings_of(
        "pools:\n a: {backends: [], sticky: {key: 'cookie:lb'}}\n b: {backends: [], sticky: " +
        sticky + "}\nlisteners: [':80']\nroutes: [{pool: a}, {pool: b, path_prefix: /b}]");
  };
  EXPECT_THAT(warnings_for("{cookie: lb}"), HasSubstr(R"(pool "b" overwrites the cookie "lb")"));
  EXPECT_EQ(warnings_for("{key: 'cookie:lb'}"), "");
}

std::string with_tcp(const std::string& route, const std::string& pool = "") {
  return "routes: [{listeners: t, pool: db, " + route + "}]\npools: {db: {backends: [], " + pool +
         "}}\nlisteners: [{name: t, address: ':1', mode: tcp}]";
}

TEST(TcpRoutes, AListenerWaitsForAClientHelloOnlyIfItsNameMatters) {
  EXPECT_FALSE(settings_of(with_tcp("client_ips: 10.0.0.0/8")).listeners.at(0).reads_sni);
  EXPECT_TRUE(settings_of(with_tcp("host: a.test")).listeners.at(0).reads_sni);
  EXPECT_TRUE(settings_of(with_tcp("", "sticky: {key: host}")).listeners.at(0).reads_sni);
}

TEST(TcpRoutes, WhatOnlyHttpHasIsRefused) {
  expect_refused(with_tcp("path_prefix: /a"), "1", "on a TCP listener");
  expect_refused(with_tcp("rate_limit: {requests: 1, key: uri}"), "1", "client_ip or host");
  for (const char* option : {"hedge: on", "sticky: {cookie: a}"}) {
    expect_refused(with_tcp("", option), "2", "only TCP listeners");
  }
  for (const char* option : {"max_in_flight: auto", "timeouts: {response: 1s}",
                             "timeouts: {pooled_idle: 1s}", "retries: {budget: 0.5}"}) {
    EXPECT_THAT(warnings_of(with_tcp("", option)), testing::HasSubstr("only TCP listeners"));
  }
  expect_refused(with_listeners("{address: ':1', mode: tcp}") + "routes: [{pool: web}]", "1",
                 "leads nowhere");
  EXPECT_EQ(problems_of(with_tcp("", "health_check: {port: 8008, path: /up, tls: on}")), "");
}

}  // namespace
}  // namespace evenkeel::config
