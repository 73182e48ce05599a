#pragma once

#include <array>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "balancer/pool.hpp"

namespace evenkeel::balancer {

using namespace std::chrono_literals;

// One member for each letter, which is its identity. A letter given n times has weight n.
inline std::vector<Member> lettered(std::string_view letters) {
  std::vector<Member> members;
  for (const char letter : letters) {
    if (!members.empty() && members.back().identity[0] == letter) {
      ++members.back().weight;
    } else {
      members.push_back(
          {.identity = {letter}, .address = "127.0.0.1:" + std::to_string(19001 + letter - 'a')});
    }
  }
  return members;
}

// The members, with a flag such as `drain` flipped for some of them.
inline std::vector<Member> flipping(bool Member::* flag, std::string_view letters,
                                    std::vector<Member> members) {
  for (Member& member : members) {
    if (letters.find(member.identity) != std::string_view::npos) member.*flag = !(member.*flag);
  }
  return members;
}

inline std::string key_number(std::size_t number) { return "/item/" + std::to_string(number); }

// The part of the letters that are this one.
inline double share(char letter, std::string_view letters) {
  return static_cast<double>(std::ranges::count(letters, letter)) /
         static_cast<double>(letters.size());
}

// Runs `work` on four threads at once, each with randomness of its own.
template <typename Work>
void on_workers(Work work) {
  std::array<std::jthread, 4> workers;
  for (std::size_t worker = 0; worker < workers.size(); ++worker) {
    workers[worker] = std::jthread([&work, worker] {
      Random random(worker);
      work(worker, random);
    });
  }
}

// A pool as the proxy holds it: backends and state outlive reloads. Its clock is `now`.
class TestPool {
 public:
  static constexpr char nobody = '-';

  explicit TestPool(std::vector<Member> members, PoolOptions given = {})
      : options(std::move(given)) {
    reload(std::move(members));
  }
  explicit TestPool(std::string_view letters, PoolOptions given = {})
      : TestPool(lettered(letters), std::move(given)) {}

  void reload(std::vector<Member> members) {
    for (Member& member : members) {
      auto& kept = backends_[member.identity];
      if (!kept) kept = std::make_shared<Backend>();
      member.backend = kept;
    }
    pool_ = std::make_unique<Pool>(std::move(members), options, state_);
  }
  void reload(std::string_view letters) { reload(lettered(letters)); }

  const Pool& operator*() const { return *pool_; }
  const Pool* operator->() const { return pool_.get(); }
  Backend& operator[](char letter) { return *backends_.at({letter}); }

  // The key serves as the hashed one and as the sticky one.
  PickRequest request(std::string_view key = "", std::span<const Backend* const> tried = {}) {
    return {.random = random,
            .now = now,
            .key = key,
            .sticky = key,
            .tried = tried,
            .fingerprint = fingerprint};
  }
  Lease pick(std::string_view key = "", std::span<const Backend* const> tried = {}) {
    return pool_->pick(request(key, tried));
  }

  // For a lease from the pool now in force.
  char letter(const Lease& lease) const {
    return lease ? pool_->members()[lease.member()].identity[0] : nobody;
  }

  // A request that only this backend may take.
  Lease pick_only(char only) {
    std::vector<const Backend*> others;
    for (const auto& [identity, backend] : backends_) {
      if (identity[0] != only) others.push_back(backend.get());
    }
    return pick("", others);
  }

  // Requests that stay in flight for as long as this object lives.
  void hold(char letter, unsigned count = 1) {
    while (count-- > 0) held_.push_back(pick_only(letter));
  }
  void hold(Lease lease) { held_.push_back(std::move(lease)); }

  // Returns the length of the ejection that the last failure began, if any.
  std::optional<Duration> fail(char letter, Outcome cause = Outcome::connect_failed,
                               unsigned times = 5) {
    EjectionChange change;
    while (times-- > 0) change = pool_->failed(pick_only(letter), cause, 0ms, now);
    return change.ejected != nullptr ? std::optional(change.length) : std::nullopt;
  }

  EjectionChange succeed(const Lease& lease, Duration latency = 1ms) const {
    pool_->observe_latency(lease, latency, now);
    return pool_->succeeded(lease, latency, now);
  }
  EjectionChange succeed(char letter) { return succeed(pick_only(letter)); }

  // Where each of so many numbered keys goes, one request at a time.
  std::string owners(std::size_t keys) {
    std::string letters;
    while (letters.size() < keys) letters += letter(pick(key_number(letters.size())));
    return letters;
  }

  // Where a request goes if each attempt fails.
  std::string order(std::string_view key) {
    std::string letters;
    std::vector<const Backend*> tried;
    while (const Lease lease = pick(key, tried)) {
      letters += letter(lease);
      tried.push_back(&lease.backend());
      if (tried.size() > backends_.size()) break;
    }
    return letters;
  }

  PoolOptions options;
  Random random{1};
  Time now{1h};
  Fingerprint fingerprint;

 private:
  std::map<std::string, std::shared_ptr<Backend>> backends_;
  std::shared_ptr<PoolState> state_ = std::make_shared<PoolState>();
  std::unique_ptr<Pool> pool_;
  std::vector<Lease> held_;
};

}  // namespace evenkeel::balancer
