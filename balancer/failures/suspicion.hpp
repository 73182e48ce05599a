#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <span>

#include "balancer/failures/ejection.hpp"
#include "balancer/failures/record.hpp"
#include "balancer/failures/subject.hpp"

namespace evenkeel::balancer {

struct FailedAttempt {
  Subject subject;
  Outcome cause = Outcome::success;
  Duration waited{};
  unsigned status = 0;  // of a `server_error`
};

// A good answer from one of a suspect's peers.
struct Testimony {
  const Record& witness;
  Subject subject;
  Duration latency;  // or that of the slowest such answer, if they are often slow
  Time now;
};

// Why a backend is suspected.
enum class Grounds : std::uint8_t { none, in_a_row, rate };

Grounds grounds_for_suspicion(const Record& record, Outcome latest, const EjectionOptions& options,
                              Time now);

// The case against one backend: what it has failed, and how much of that its peers then served.
// A failure counts only once a peer has served the like, so the fault of a URL convicts nobody.
class Suspicion {
 public:
  enum class Finding : std::uint8_t { open, broken, no_worse };

  static constexpr std::size_t most_charges = 8;

  void add(const FailedAttempt& failure);
  // An attempt that was added while it waited has now waited longer, or failed.
  void amend(const FailedAttempt& failure);
  Outcome cause() const { return cause_; }
  unsigned status() const { return status_; }

  // Whether a peer's answer to this request would tell us something.
  bool turns_on(const Subject& subject) const;
  bool names(const Subject& subject) const;  // the very URL
  void hear(const Testimony& testimony);
  Finding finding(const Record& suspect, Grounds grounds, const EjectionOptions& options) const;

 private:
  struct Charge : FailedAttempt {
    Subject::Width width = Subject::anything;  // how like it a peer's request must be
    bool served_by_peer = false;
  };

  std::span<Charge> charges() { return std::span(charges_).first(std::min(added_, most_charges)); }
  std::span<const Charge> charges() const {
    return std::span(charges_).first(std::min(added_, most_charges));
  }
  Subject::Width narrowest_repeat(const Subject& subject) const;

  std::array<Charge, most_charges> charges_;  // a ring of the latest
  std::size_t added_ = 0;
  Outcome cause_ = Outcome::success;
  unsigned status_ = 0;
  std::uint32_t testimonies_ = 0;
  double peers_failing_ = 0;  // the mean over recent witnesses
};

}  // namespace evenkeel::balancer
