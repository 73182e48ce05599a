#include "metrics/exposition.hpp"

#include <gmock/gmock.h>

namespace evenkeel::metrics {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;

std::string expose_one(const BackendReport& backend) {
  Report report;
  report.pools.push_back({.name = "web", .backends = {backend}});
  return expose(report);
}

TEST(Exposition, WorkersAreSummedAndABucketIncludesItsBound) {
  BackendReport backend{.identity = "a"};
  for (const auto latency : {1000us, 1001us, 100'000'000us}) {
    BackendCounters worker;
    worker.count_response(200, latency);
    backend.counts += worker;
  }

  const std::string text = expose_one(backend);
  EXPECT_THAT(text, HasSubstr(R"(_requests_total{pool="web",backend="a",code="2xx"} 3)"));
  EXPECT_THAT(text, HasSubstr(R"(_seconds_bucket{pool="web",backend="a",le="0.001"} 1)"));
  EXPECT_THAT(text, HasSubstr(R"(_seconds_bucket{pool="web",backend="a",le="60"} 2)"));
  EXPECT_THAT(text, HasSubstr(R"(_seconds_bucket{pool="web",backend="a",le="+Inf"} 3)"));
  EXPECT_THAT(text, HasSubstr(R"(_seconds_sum{pool="web",backend="a"} 100.002001)"));
}

TEST(Exposition, ANameStaysInsideItsLabel) {
  EXPECT_THAT(expose_one({.identity = "a\"} 1\n\\"}),
              HasSubstr(R"(evenkeel_backend_up{pool="web",backend="a\"} 1\n\\"} 0)"));
}

TEST(Exposition, BytesThatAreNotUtf8AreSpeltOut) {
  EXPECT_EQ(label("file", "caf\xc3\xa9 \xe9 \xc0\x80 \xed\xa0\x80 \xe2\x82"),
            R"(file="café \\xe9 \\xc0\\x80 \\xed\\xa0\\x80 \\xe2\\x82")");
}

TEST(Exposition, AnAttemptThatWasGivenUpCountsTowardsLatencyAndIsNoResponse) {
  BackendCounters worker;
  worker.count_unanswered(60s);
  worker.count_abandoned(10s);
  BackendReport backend{.identity = "a"};
  backend.counts += worker;

  const std::string text = expose_one(backend);
  EXPECT_THAT(text, HasSubstr("_seconds_sum{pool=\"web\",backend=\"a\"} 70\n"));
  EXPECT_THAT(text, HasSubstr("_abandoned_total{pool=\"web\",backend=\"a\"} 1\n"));
  EXPECT_EQ(total(backend.counts.requests), 0);
}

TEST(Exposition, OnlyAPoolThatMayServeGrpcHasItsSeries) {
  Report report;
  report.pools = {{.name = "web"}, {.name = "h2", .speaks_http2 = true}, {.name = "called"}};
  report.pools.back().counts.grpc_calls[5] = 2;

  const std::string text = expose(report);
  EXPECT_THAT(text, Not(HasSubstr(R"(_grpc_calls_total{pool="web")")));
  EXPECT_THAT(text, HasSubstr(R"(_grpc_calls_total{pool="h2",grpc_status="OK"} 0)"));
  EXPECT_THAT(text, HasSubstr(R"(_grpc_calls_total{pool="called",grpc_status="NOT_FOUND"} 2)"));
}

}  // namespace
}  // namespace evenkeel::metrics
