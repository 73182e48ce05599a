#pragma once

#include <algorithm>
#include <array>
#include <span>

#include "balancer/failures/ejection.hpp"
#include "balancer/failures/fingerprint.hpp"

namespace evenkeel::balancer {

struct FailedAttempt {
  Fingerprint fingerprint;
  Outcome cause = Outcome::success;
  Duration waited{};
  unsigned status = 0;  // of a `server_error`
};

// A backend's latest failures, and which of them a peer has since served. A failure counts only
// then, so a URL that fails everywhere ejects nobody.
class RecentFailures {
 public:
  static constexpr std::size_t most = 8;

  void add(const FailedAttempt& failure) { entries_[added_++ % most] = {failure}; }
  // An attempt that was added while it waited has now waited longer, or failed.
  void amend(const FailedAttempt& failure) {
    for (Entry& entry : entries()) {
      if (entry.cause != Outcome::abandoned || entry.waited >= failure.waited) continue;
      if (entry.fingerprint.is_like(failure.fingerprint, Fingerprint::url)) entry = {failure};
    }
  }
  const FailedAttempt& latest() const { return entries_[(added_ - 1) % most]; }

  bool has_one_like(const Fingerprint& request) const {
    return std::ranges::any_of(entries(),
                               [&](const Entry& each) { return matches(each, request); });
  }
  bool has_url_of(const Fingerprint& request) const {
    return count_like(request, Fingerprint::url) > 0;
  }

  // A wait is the backend's doing only if the peer needed at most two thirds of it.
  void note_served(const Fingerprint& request, Duration latency) {
    for (Entry& entry : entries()) {
      const bool did_better = entry.cause != Outcome::abandoned || latency <= entry.waited * 2 / 3;
      if (!entry.is_served && did_better && matches(entry, request)) entry.is_served = true;
    }
  }
  double served_part() const {
    return static_cast<double>(std::ranges::count(entries(), true, &Entry::is_served)) /
           static_cast<double>(entries().size());
  }

 private:
  struct Entry : FailedAttempt {
    bool is_served = false;
  };

  std::span<Entry> entries() { return {entries_.data(), std::min(added_, most)}; }
  std::span<const Entry> entries() const { return {entries_.data(), std::min(added_, most)}; }

  std::ptrdiff_t count_like(const Fingerprint& request, Fingerprint::Width width) const {
    return std::ranges::count_if(
        entries(), [&](const Entry& each) { return each.fingerprint.is_like(request, width); });
  }

  // What a failure has in common with another may be its cause, so the request must have it too.
  bool matches(const Entry& entry, const Fingerprint& request) const {
    for (const auto width : {Fingerprint::url, Fingerprint::shape, Fingerprint::folder}) {
      if (count_like(entry.fingerprint, width) > 1)
        return entry.fingerprint.is_like(request, width);
    }
    return entries().size() > 1 || entry.fingerprint.is_like(request, Fingerprint::shape);
  }

  std::array<Entry, most> entries_;  // a ring
  std::size_t added_ = 0;
};

}  // namespace evenkeel::balancer
