// The failure policy as a whole, in seeded simulations.

#include "tests/balancer/outage.hpp"

#include <gtest/gtest.h>

namespace evenkeel::balancer {
namespace {

std::string any_page(Random& random) {
  constexpr std::array folders{"/", "/items/", "/users/", "/static/"};
  return folders.at(random.below(folders.size())) + std::to_string(random.below(200));
}

bool is_bug(std::string_view target) { return target.starts_with("/bug"); }

// Pages, and for the given part one bad URL or a family of them.
auto with_bugs(double part, std::uint64_t urls = 1) {
  return [=](Random& random) {
    return random.unit() < part ? "/bug?id=" + std::to_string(random.below(urls))
                                : any_page(random);
  };
}

class Outages : public testing::TestWithParam<std::string> {
 protected:
  static OutageRun run(Outage outage) {
    outage.strategy = GetParam();
    // Each --gtest_repeat with --gtest_shuffle tries another seed.
    if (GTEST_FLAG_GET(shuffle)) outage.seed = testing::UnitTest::GetInstance()->random_seed();
    return OutageRun(std::move(outage));
  }

  // The first backend behaves so from the fifth second until `mended`.
  static auto first(Behaviour behaviour, Duration mended = 24h) {
    return [=](const Call& call) {
      return call.backend == 0 && call.time >= 5s && call.time < mended ? behaviour : serves;
    };
  }
};

TEST_P(Outages, ABackendThatFailsOutrightIsLeftWithinASecondAndUsedSoonAfterItMends) {
  for (const Behaviour behaviour : {errs, refuses, Behaviour{Outcome::reset, 5ms}}) {
    const auto seen =
        run({.rate = 50, .length = 140s, .target = any_page, .behaviour = first(behaviour, 120s)});
    EXPECT_LT(seen.hurt(6s, 16s), 0.02);
    EXPECT_LT(seen.hurt(16s, 120s), 0.005);
    EXPECT_GT(seen.sent_to(0, 120s, 135s), 0);
    EXPECT_EQ(seen.hurt(120s), 0);
  }
}

TEST_P(Outages, ItIsLeftEvenIfAllTrafficIsOneUrlAtAnyRate) {
  for (const auto& [rate, length] : {std::pair{1.0, 600s}, {100.0, 20s}, {10'000.0, 2s}}) {
    for (std::size_t bad = 0; bad < 3; ++bad) {
      const auto seen = run({.rate = rate, .length = length, .behaviour = [&](const Call& call) {
                               return call.backend == bad ? errs : serves;
                             }});
      EXPECT_LT(seen.hurt(0s), 0.005 + 0.12 / rate) << rate;
    }
  }
}

TEST_P(Outages, ABackendThatHangsIsLeftWhetherOrNotClientsGiveUp) {
  for (const Duration client_timeout : std::array<Duration, 4>{300ms, 1s, 10s, 1h}) {
    const auto seen = run({.rate = 30,
                           .length = 105s,
                           .client_timeout = client_timeout,
                           .target = any_page,
                           .behaviour = first(hangs, 90s)});
    EXPECT_LT(seen.hurt(10s, 20s), 0.05);
    EXPECT_LT(seen.hurt(20s), 0.02);
    EXPECT_GT(seen.sent_to(0, 90s), 0);
  }
}

TEST_P(Outages, RequestsThatItLeftHangingDoNotKeepAMendedBackendIdle) {
  for (const Duration mended : {7s, 12s, 20s}) {
    const auto seen =
        run({.rate = 30, .length = 50s, .target = any_page, .behaviour = first(hangs, mended)});
    EXPECT_GT(seen.sent_to(0, mended, mended + 15s), 0);
    EXPECT_GT(seen.sent_to(0, 40s), 0.1) << mended / 1s;
  }
}

TEST_P(Outages, AHungBackendIsLeftAndUsedAgainThoughItsPeersAreSlowToo) {
  for (const auto& [slow, part, client_timeout] :
       {std::tuple{500ms, 1.0, 1s}, {1600ms, 0.1, 3s}, {1600ms, 1.0, 3s}}) {
    const auto seen = run({.rate = 30,
                           .length = 45s,
                           .client_timeout = client_timeout,
                           .target = any_page,
                           .behaviour = [&](const Call& call) {
                             if (call.backend == 0 && call.time >= 5s && call.time < 30s)
                               return hangs;
                             return call.random.unit() < part ? Behaviour{.after = slow} : serves;
                           }});
    EXPECT_LT(seen.hurt(10s, 30s), 0.1) << part;
    EXPECT_GT(seen.sent_to(0, 30s), 0) << part;
  }
}

TEST_P(Outages, ErrorsAtItsPeersDoNotBringABrokenBackendMoreProbes) {
  const auto seen = run({.rate = 30, .length = 60s, .behaviour = [](const Call& call) {
                           return call.backend == 0 || call.random.unit() < 0.03 ? errs : serves;
                         }});
  EXPECT_LT(seen.sent_to(0, 5s), 0.006);
}

TEST_P(Outages, BadUrlsThatLookLikeGoodOnesDoNotMoveASiteToItsBackup) {
  for (const double part : {0.3, 0.5}) {
    const auto seen = run(
        {.backends = 2,
         .last_is_backup = true,
         .length = 60s,
         .target =
             [=](Random& random) {
               return (random.unit() < part ? "/?bad=" : "/?id=") +
                      std::to_string(random.below(1'000'000));
             },
         .behaviour =
             [](const Call& call) { return call.target.starts_with("/?bad") ? errs : serves; }});
    EXPECT_EQ(seen.ejections(), 0U) << part;
    EXPECT_LT(seen.sent_to(1, 0s), 0.1) << part;
  }
}

TEST_P(Outages, ABackendThatFailsAThirdOfItsRequestsIsLeftWithinTenSeconds) {
  for (const double rate : {30, 300}) {
    for (const Behaviour behaviour : {errs, hangs}) {
      const auto seen =
          run({.rate = rate,
               .length = 60s,
               .client_timeout = 1s,
               .target = any_page,
               .behaviour = [&](const Call& call) {
                 return call.backend == 0 && call.random.below(3) == 0 ? behaviour : serves;
               }});
      EXPECT_LT(seen.hurt(10s), behaviour.after < 1s ? 0.02 : 0.04) << rate;
    }
  }
}

TEST_P(Outages, MostOfAPoolMayBeBroken) {
  for (const auto& [backends, broken] : {std::pair{2U, 1U}, {3U, 2U}, {10U, 8U}, {50U, 25U}}) {
    const auto seen =
        run({.backends = backends,
             .rate = 500,
             .length = 15s,
             .target = any_page,
             .behaviour = [&](const Call& call) { return call.backend < broken ? errs : serves; },
             .max_fraction = 1});
    EXPECT_LT(seen.hurt(3s), 0.02) << backends;
  }
}

TEST_P(Outages, WhenTwoBackendsFailByTurnsTrafficFollowsWithinTwoSeconds) {
  for (const Behaviour behaviour : {errs, refuses}) {
    const auto seen = run({.backends = 2, .length = 16s, .behaviour = [&](const Call& call) {
                             return static_cast<std::size_t>(call.time / 4s % 2) == call.backend
                                        ? behaviour
                                        : serves;
                           }});
    for (const Duration turn : {0s, 4s, 8s, 12s}) EXPECT_LT(seen.hurt(turn + 2s, turn + 4s), 0.015);
  }
}

TEST_P(Outages, AUrlThatFailsEverywhereEjectsNobody) {
  for (const std::size_t backends : {1, 2, 4, 50}) {
    for (const Behaviour behaviour : {errs, Behaviour{Outcome::timeout, 2s}, hangs}) {
      for (const auto& [part, urls] : {std::pair{0.2, 1}, {0.7, 1'000}, {1.0, 1}}) {
        const auto seen = run({.backends = backends,
                               .length = 12s,
                               .client_timeout = 4s,
                               .target = with_bugs(part, urls),
                               .behaviour = [&](const Call& call) {
                                 return is_bug(call.target) ? behaviour : serves;
                               }});
        EXPECT_EQ(seen.ejections(), 0U) << backends << " backends, " << part;
      }
    }
  }
}

TEST_P(Outages, ALonePrimaryKeepsTheSiteDespiteABadUrlAndLosesItWhenItBreaks) {
  const auto seen = run({.backends = 2,
                         .last_is_backup = true,
                         .target = with_bugs(0.6),
                         .behaviour = [](const Call& call) {
                           const bool is_broken = call.backend == 0 && call.time >= 20s;
                           return is_bug(call.target) || is_broken ? errs : serves;
                         }});
  const auto page_at = [](std::size_t backend) {
    return
        [=](const auto& request) { return request.backend == backend && !is_bug(request.target); };
  };
  EXPECT_EQ(seen.part(0s, 20s, page_at(1)), 0);
  EXPECT_LT(seen.part(22s, 30s, page_at(0)), 0.01);
}

TEST_P(Outages, ABadUrlDoesNotHideABrokenBackend) {
  for (const std::size_t backends : {3, 50}) {
    const auto seen = run({.backends = backends,
                           .rate = 500,
                           .length = 12s,
                           .target = with_bugs(0.2),
                           .behaviour = [](const Call& call) {
                             return is_bug(call.target) || call.backend == 0 ? errs : serves;
                           }});
    EXPECT_LT(seen.sent_to(0, 5s), 0.003) << backends;
  }
}

TEST_P(Outages, AFaultThatAllShareEjectsNobodyEvenAsItEnds) {
  for (const std::size_t backends : {3, 50}) {
    const auto seen = run({.backends = backends,
                           .rate = 300,
                           .length = 15s,
                           .target = any_page,
                           .behaviour = [](const Call& call) {
                             return call.time >= 3s && call.time < 8s ? errs : serves;
                           }});
    EXPECT_LE(seen.ejections(), backends / 20) << backends;
  }
}

TEST_P(Outages, ErrorsThatAreSpreadEvenlySeldomEject) {
  for (const double part : {0.01, 0.1, 0.3}) {
    const auto seen =
        run({.backends = 10, .rate = 300, .target = any_page, .behaviour = [&](const Call& call) {
               return call.random.unit() < part ? errs : serves;
             }});
    EXPECT_LE(seen.ejections(), part < 0.05 ? 0U : 2U) << part;
  }
}

TEST_P(Outages, LongPollsEjectNobody) {
  for (const double rate : {2, 20, 200}) {
    for (const double part : {0.1, 0.9}) {
      const auto seen =
          run({.rate = rate,
               .length = 40s,
               .client_timeout = 20s,
               .target = with_bugs(part, 1'000),
               .behaviour = [](const Call& call) {
                 const bool waits = is_bug(call.target) && call.random.below(5) > 0;
                 return waits ? Behaviour{.after = call.random.below(25) * 1s} : serves;
               }});
      EXPECT_EQ(seen.ejections(), 0U) << rate << " a second, " << part;
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Strategy, Outages,
                         testing::Values("power_of_two", "round_robin", "peak_ewma",
                                         "consistent_hash"),
                         [](const auto& named) { return named.param; });

}  // namespace
}  // namespace evenkeel::balancer
