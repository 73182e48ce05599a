#include <gtest/gtest.h>

#include <array>

#include "balancer/random.hpp"
#include "proxy/http/http1/head_reader.hpp"
#include "tests/proxy/restricted_site.hpp"

namespace evenkeel::proxy {
namespace {

std::string random_request(balancer::Random& random) {
  static constexpr auto starts = std::to_array<std::string_view>(
      {"/", "/", "/admin", "/admin/open", "/x/", "/v1/", "/img", "/cut", "/go", "/in", "/keep/"});
  static constexpr auto pieces = std::to_array<std::string_view>(
      {"/",     "/",     "/",   "admin", "%61dmin", "open", "x", "secret", ".", "..",
       "%2e",   "%2E.",  "%2f", "%2F",   "\\",      "%5c",  ";", "%3b",    "%", "%25",
       "%252e", "%252f", "2",   "e",     "#",       "?",    "@", "%0a"});
  static constexpr auto hosts = std::to_array<std::string_view>(
      {"admin.test", "ADMIN.test:80", "admin.test.", "admin.test..", "%61dmin.test", "[admin.test]",
       "a.admin.test:", ".admin.test"});
  const auto one_of = [&](const auto& all) { return std::string(all[random.below(all.size())]); };
  std::string target = one_of(starts);
  for (auto count = random.below(7); count > 0; --count) target += one_of(pieces);
  if (random.below(10) == 0) return "GET " + target + ".css HTTP/1.1\r\nHost: staff.test\r\n\r\n";
  if (random.below(10) == 0) target = "http://" + one_of(hosts) + target;
  const std::string host = random.below(10) == 0 ? one_of(hosts) : "www.test";
  return "GET " + target + " HTTP/1.1\r\nHost: " + host + "\r\n\r\n";
}

template <bool RawTarget>
void expect_no_way_round() {
  constexpr int requests = 3000;
  balancer::Random random(1);
  int forwarded = 0;
  for (int i = 0; i < requests; ++i) {
    const std::string text = random_request(random);
    http::RequestHead head;
    if (http1::HeadReader().read_request(text, 4096, head).error) continue;
    const restricted_site::Visit visit = restricted_site::visit<RawTarget>(head);
    ASSERT_EQ(visit.fault, "") << text;
    forwarded += visit.was_forwarded ? 1 : 0;
  }
  EXPECT_GT(forwarded, requests / 4);  // refusing all would pass too
}

TEST(AccessRules, NoRequestGetsRoundOneOrChangesTheHostOfARedirect) {
  expect_no_way_round<false>();
}
TEST(AccessRules, NoRawTargetGetsRoundOne) { expect_no_way_round<true>(); }

TEST(AccessRules, ALongPathWithEveryAmbiguityIsRefusedRatherThanReadInEveryWay) {
  const auto is_forwarded = [](const std::string& ambiguity) {
    const std::string target = "/x/" + std::string(20'000, 'a') + ambiguity;
    http::RequestHead head;
    head.target = target;
    return restricted_site::visit(head).was_forwarded;
  };
  EXPECT_TRUE(is_forwarded("%20"));
  EXPECT_FALSE(is_forwarded("/%255C\\/a;b/%3Bc/%3F"));
}

TEST(AccessRules, TheModelsWouldNoticeOneThatDid) {
  for (const char* target : {"/x/../admin", "/x%2F..%2Fadmin", "/x\\..\\admin", "/x/..;/admin",
                             "//admin", "/admin/open/..", "/%2561dmin", "/x#/../admin"}) {
    http::RequestHead head;
    head.target = target;
    EXPECT_NE(restricted_site::fault_in_forwarded(head, false), "") << target;
  }
}

}  // namespace
}  // namespace evenkeel::proxy
