// Adding a route that cannot match a request never changes what happens to that request.

#include <fmt/core.h>
#include <gtest/gtest.h>

#include <array>

#include "balancer/random.hpp"
#include "config/loader.hpp"
#include "config/route.hpp"
#include "proxy/filters/header_rules.hpp"
#include "proxy/http/http1/head_reader.hpp"
#include "proxy/routing/forwarded.hpp"
#include "proxy/routing/router.hpp"

namespace evenkeel::proxy {
namespace {

using Choices = std::initializer_list<std::string_view>;

std::string any_of(balancer::Random& random, Choices choices) {
  return std::string(std::data(choices)[random.below(choices.size())]);
}

std::string random_path_match(balancer::Random& random) {
  return any_of(random, {"", "path_prefix: /b, ", "path_prefix: /admin, ", "path: /b/a, ",
                         "path_regex: 'a$', ", "path_regex: '^/b/(.+)', "});
}

std::string random_forwarding(balancer::Random& random, Choices pools) {
  std::string keys =
      any_of(random, {"", "", "rewrite: /v2, ", "request_headers: {remove: [X-Admin]}, ",
                      "request_headers: {set: {X-Real-IP: {from: client_ip}, X-Tenant: a}}, ",
                      "response_headers: {set: {X-Id: {from: request_id}}}, "});
  return keys + "pool: " + any_of(random, pools);
}

std::string random_action(balancer::Random& random, Choices pools) {
  const std::string keys = any_of(random, {"", "", "methods: [PUT], ", "client_ips: [10.0.0.0/8], ",
                                           "rate_limit: {requests: 1}, "});
  if (random.below(3) > 0) return keys + random_forwarding(random, pools);
  return keys + any_of(random, {"respond: {status: 403}", "redirect: /"});
}

// Requests come to the listener `here`, for a.test, and never have a segment `never`.
//
// Two kinds of route are left out, since they do bear on such requests: an access rule for the
// same listener and host, and another listener's way to the same backends.
std::string route_that_cannot_match(balancer::Random& random) {
  switch (random.below(3)) {
    case 0: {
      const std::string path = random_path_match(random);
      return "listeners: [there], " + path + random_action(random, {"other"});
    }
    case 1: {
      std::string keys = any_of(random, {"host: b.test, ", "host: '*.a.test', "});
      keys += any_of(random, {"", "listeners: [there], "});
      keys += random_path_match(random);
      return keys + random_action(random, {"web", "raw", "other"});
    }
    default: {
      const std::string path = any_of(random, {"path_prefix: /never, ", "path: /b/never, "});
      return path + random_forwarding(random, {"web", "raw", "other"});
    }
  }
}

std::string random_site(balancer::Random& random) {
  std::string text =
      "listeners: [{name: here, address: ':80'}, {name: there, address: ':81'}]\n"
      "pools: {web: {backends: []}, raw: {backends: [], raw_target: true}, other: {backends: []}}\n"
      "routes:\n- {pool: " +
      any_of(random, {"web", "raw"}) + "}\n";
  for (auto count = random.below(4); count > 0; --count) {
    text += "- {" + any_of(random, {"", "host: a.test, ", "host: '*.test', "});
    text += random_path_match(random);
    text += random_action(random, {"web", "raw"}) + "}\n";
  }
  return text;
}

std::string random_head(balancer::Random& random) {
  std::string text = any_of(random, {"GET /", "PUT /b/", "GET /b/", "GET /admin"});
  for (auto count = random.below(6); count > 0; --count) {
    text += any_of(random, {"/", "/", "a", "b", "admin", ".", "..", "%2F", "%2e", "%7e", ";", "\\",
                            "%25", "%20", "?", "#"});
  }
  return text +
         " HTTP/1.1\r\nHost: a.test\r\nX-Admin: 1\r\nX_Admin: 1\r\nX_Real_IP: 1\r\n"
         "X.Tenant: b\r\nX_Request_Id: 1\r\n\r\n";
}

// All that becomes of a request, as text.
std::string outcome(const config::Settings& settings, const Router& router,
                    const std::string& text) {
  http::RequestHead head;
  EXPECT_FALSE(http1::HeadReader().read_request(text, 4096, head).error) << text;
  http::Fields trailers = head.fields;
  const Client client{.ip_text = "192.0.2.1",
                      .listener = std::make_shared<config::Listener>(settings.listeners[0])};
  router.remove_forgeries(head.fields);
  io::Arena arena;
  Request request{head, client, arena};
  identify(request, settings);
  const Decision decision = router.decide(request);
  std::string said = fmt::format("route {}, target {}", *decision.route->index, decision.target);
  if (decision.refusal) return said + std::string(kind_of(*decision.refusal).name);
  if (decision.route->pools.empty()) return said;

  rewrite_request(*decision.route, settings, request, decision.target, head);
  router.remove_forged_trailers(*decision.route, trailers);
  for (const auto& field : head.fields) said += fmt::format("\n{}: {}", field.name, field.value);
  for (const auto& field : trailers) said += fmt::format("\ntrailer {}", field.name);
  return said;
}

TEST(RouteIsolation, AddingARouteThatCannotMatchARequestChangesNothingForIt) {
  balancer::Random random(1);
  int forwarded = 0;
  int refused = 0;
  for (int site = 0; site < 300; ++site) {
    const std::string file = random_site(random);
    const std::string longer = file + "- {" + route_that_cannot_match(random) + "}\n";
    const auto before = config::load({file}, "/lb.yaml").settings;
    const auto after = config::load({longer}, "/lb.yaml").settings;
    if (!before || !after) continue;  // it has one route twice
    const Router old_router(*before);
    const Router new_router(*after);
    for (int i = 0; i < 30; ++i) {
      const std::string head = random_head(random);
      const std::string expected = outcome(*before, old_router, head);
      ASSERT_EQ(outcome(*after, new_router, head), expected) << longer << head;
      forwarded += expected.find("X-Forwarded-For") != std::string::npos ? 1 : 0;
      refused += expected.ends_with("ambiguous_target") ? 1 : 0;
    }
  }
  EXPECT_GT(forwarded, 4000);
  EXPECT_GT(refused, 20);
}

}  // namespace
}  // namespace evenkeel::proxy
