#include "metrics/exposition.hpp"

#include <gmock/gmock.h>

#include <map>
#include <sstream>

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
  EXPECT_THAT(expose_one({.identity = "caf\xc3\xa9 \xe9 \xc0\x80 \xed\xa0\x80 \xe2\x82"}),
              HasSubstr(R"(backend="café \\xe9 \\xc0\\x80 \\xed\\xa0\\x80 \\xe2\\x82"})"));
}

// To Prometheus 2, le="1" and le="1.0" are different series.
TEST(Exposition, TheBoundsOfBucketsKeepTheirSpelling) {
  const std::string text = expose_one({.identity = "a"});
  for (const std::string bound : {"0.001", "0.0025", "0.005", "0.01", "0.025", "0.05", "0.1",
                                  "0.25", "0.5", "1", "2.5", "5", "10", "30", "60", "+Inf"}) {
    EXPECT_THAT(text, HasSubstr(R"(_bucket{pool="web",backend="a",le=")" + bound + "\"} 0\n"));
    EXPECT_THAT(text, HasSubstr(R"(_bucket{pool="web",le=")" + bound + "\"} 0\n"));
  }
}

TEST(Exposition, EachMetricOfALargePoolIsHeadedOnceAndHasEveryBackend) {
  constexpr std::size_t backends = 700;
  Report report;
  PoolReport& pool = report.pools.emplace_back();
  for (std::size_t i = 0; i < backends; ++i) pool.backends.push_back({std::to_string(i)});
  pool.backends.back().in_flight_limit = 3;  // a metric that starts in the last batch

  std::map<std::string, std::size_t> samples;
  std::string metric;
  std::istringstream text(expose(report));
  for (std::string line; std::getline(text, line);) {
    if (line.starts_with("# HELP ")) {
      metric = line.substr(7, line.find(' ', 7) - 7);
      ASSERT_TRUE(samples.emplace(metric, 0).second) << metric;
      std::getline(text, line);
      ASSERT_THAT(line, testing::StartsWith("# TYPE " + metric + ' '));
    } else {
      ASSERT_TRUE(!metric.empty() && line.starts_with(metric)) << line;
      ++samples[metric];
    }
  }
  EXPECT_EQ(samples["evenkeel_backend_up"], backends);
  EXPECT_EQ(samples["evenkeel_backend_response_seconds"], backends * 18);
  EXPECT_EQ(samples["evenkeel_backend_in_flight_limit"], 1);
  EXPECT_FALSE(samples.contains("evenkeel_backend_key_share"));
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
