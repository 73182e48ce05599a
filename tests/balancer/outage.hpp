#pragma once

#include <cmath>
#include <functional>
#include <list>
#include <map>
#include <string>
#include <vector>

#include "tests/balancer/test_pool.hpp"

// A pool under Poisson traffic, whose backends misbehave as a test says. Nothing is retried, so
// every request that meets a fault is hurt.
namespace evenkeel::balancer {

struct Behaviour {
  Outcome outcome = Outcome::success;
  Duration after = 10ms;
};

inline constexpr Behaviour serves{};
inline constexpr Behaviour errs{Outcome::server_error, 1ms};
inline constexpr Behaviour refuses{Outcome::connect_failed, 100us};
inline constexpr Behaviour hangs{Outcome::timeout, 60s};

struct Call {
  std::size_t backend;
  std::string target;
  Duration time;  // since the start
  Random& random;
};

struct Outage {
  std::size_t backends = 3;
  bool last_is_backup = false;
  std::string strategy = "power_of_two";
  double rate = 100;  // requests a second
  Duration length = 30s;
  Duration client_timeout = 1h;
  std::function<std::string(Random&)> target = [](Random&) { return "/"; };
  std::function<Behaviour(const Call&)> behaviour;
  std::uint64_t seed = 1;
  double max_fraction = 0.5;
};

class OutageRun {
 public:
  struct Request {
    Duration time;
    std::size_t backend;
    std::string target;
    bool hurt;
  };

  explicit OutageRun(Outage outage)
      : outage_(std::move(outage)),
        pool_(members(), {.strategy = {.type = outage_.strategy, .virtual_nodes = 16},
                          .ejection = EjectionOptions{.max_fraction = outage_.max_fraction}}),
        random_(outage_.seed),
        start_(pool_.now) {
    for (Time next = start_; next < start_ + outage_.length; next += gap()) {
      while (!events_.empty() && events_.begin()->first <= next) {
        auto event = events_.extract(events_.begin());
        pool_.now = event.key();
        event.mapped()();
      }
      pool_.now = next;
      send();
    }
  }

  // The part of the requests of a period for which the condition holds.
  template <typename Condition>
  double part(Duration from, Duration to, Condition condition) const {
    double all = 0;
    double chosen = 0;
    for (const Request& request : requests_) {
      if (request.time < from || request.time >= to) continue;
      ++all;
      if (condition(request)) ++chosen;
    }
    return chosen / all;
  }
  double hurt(Duration from, Duration to = 24h) const {
    return part(from, to, [](const Request& request) { return request.hurt; });
  }
  double sent_to(std::size_t backend, Duration from, Duration to = 24h) const {
    return part(from, to, [&](const Request& request) { return request.backend == backend; });
  }
  unsigned ejections() const { return ejections_; }

 private:
  std::vector<Member> members() const {
    std::vector<Member> all;
    while (all.size() < outage_.backends) all.push_back({.identity = std::to_string(all.size())});
    all.back().backup = outage_.last_is_backup;
    return all;
  }

  Duration gap() {
    const std::chrono::duration<double> seconds(-std::log(1 - random_.unit()) / outage_.rate);
    return std::chrono::round<Duration>(seconds);
  }

  void send() {
    const std::string target = outage_.target(random_);
    pool_.fingerprint = Fingerprint::of("GET", "", target);
    const auto lease = leases_.insert(leases_.end(), pool_.pick(target));
    const Duration time = pool_.now - start_;
    const Behaviour behaviour = outage_.behaviour({lease->member(), target, time, random_});
    const Duration wait = std::min(behaviour.after, outage_.client_timeout);
    const Outcome outcome = wait < behaviour.after ? Outcome::abandoned : behaviour.outcome;
    requests_.push_back({time, lease->member(), target, outcome != Outcome::success});

    for (Duration look = Pool::long_wait; look < wait; look *= 2) {
      events_.emplace(pool_.now + look,
                      [=, this] { note(pool_->still_waiting(*lease, look, pool_.now)); });
    }
    events_.emplace(pool_.now + wait, [=, this] {
      note(report(*lease, outcome, wait));
      leases_.erase(lease);
    });
  }

  EjectionChange report(const Lease& lease, Outcome outcome, Duration wait) const {
    if (outcome == Outcome::success) return pool_.succeed(lease, wait);
    if (outcome == Outcome::abandoned) return pool_->abandoned(lease, wait, pool_.now);
    return pool_->failed(lease, outcome, wait, pool_.now);
  }

  void note(const EjectionChange& change) {
    if (change.ejected != nullptr) ++ejections_;
  }

  Outage outage_;
  TestPool pool_;
  Random random_;
  Time start_;
  std::list<Lease> leases_;
  std::multimap<Time, std::function<void()>> events_;
  std::vector<Request> requests_;
  unsigned ejections_ = 0;
};

}  // namespace evenkeel::balancer
