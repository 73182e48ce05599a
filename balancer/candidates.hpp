#pragma once

#include <algorithm>
#include <cstdint>

#include "balancer/group.hpp"
#include "balancer/pick_request.hpp"

namespace evenkeel::balancer {

// How fit a backend is to serve, best first. A pool turns to one only when the better are empty.
enum class Standing : std::uint8_t { ready, pending, ejected, down };

// An ejected backend stands as if it were not while its trial is due.
inline Standing standing_of(const Backend& backend, Time now, bool heeds_checks = true) {
  const Health health = heeds_checks ? backend.health() : Health::up;
  if (health == Health::down) return Standing::down;
  if (backend.ejected() && !backend.ejection().trial_due(now)) return Standing::ejected;
  return health == Health::pending ? Standing::pending : Standing::ready;
}

// What a backend must be, to be considered.
struct Bar {
  Standing worst = Standing::ready;
  bool heeds_checks = true;
  bool skips_failing = false;        // those that have just failed such a request are passed over
  const Backend* suspect = nullptr;  // and so is this one
  bool skips_pending = false;
  bool only_ejected = false;

  bool operator==(const Bar&) const = default;

  bool is_met_by(const Backend& backend, const PickRequest& request) const {
    if (skips_pending && backend.health() == Health::pending) return false;
    if (only_ejected && !backend.ejected()) return false;
    if (skips_failing) {
      const Record& record = backend.record();
      const bool is_failing = backend.ejected()
                                  ? record.has_just_failed(request.now)
                                  : record.has_just_failed(request.subject, request.now);
      if (is_failing || &backend == suspect) return false;
    }
    return standing_of(backend, request.now, heeds_checks) <= worst &&
           std::ranges::find(request.tried, &backend) == request.tried.end();
  }
};

// A group as one request sees it. Other workers change its answers at any moment.
struct Candidates {
  const Group& group;
  const PickRequest& request;
  const AutoLimit::Start& auto_limit_start;
  Bar bar;
  bool skips_full = false;  // backends at their `max_in_flight` are passed over
  Duration slow_start{};
  // Backends colder than this are passed over. It is uniform in [0, 1) over requests, so a
  // warming backend is a candidate for just the part of them that its warmth says.
  double least_warmth = 0;

  bool admits(Seat seat) const {
    return bar.is_met_by(group.backend(seat), request) && warmth(seat) > least_warmth &&
           !(skips_full && is_full(seat));
  }

  bool is_full(Seat seat) const {
    return group.has_limits() &&
           !group.backend(seat).has_room(group.member(seat).bounds(auto_limit_start));
  }

  bool admits_any() const {
    for (Seat seat = 0; seat < group.size(); ++seat) {
      if (admits(seat)) return true;
    }
    return false;
  }

  double warmth(Seat seat) const { return group.backend(seat).warmth(request.now, slow_start); }

  double load_for_weight(Seat seat) const {
    const Backend& backend = group.backend(seat);
    // Requests that it has left hanging must not keep a backend from its trial.
    if (bar.worst != Standing::ejected && backend.ejected()) return 0;
    return backend.live_load() / (group.weight(seat) * warmth(seat));
  }

  // But for their warmth, they are those of most other requests.
  bool are_ordinary() const { return request.tried.empty() && bar == Bar{}; }

  bool has_key() const { return request.key && !request.key->empty(); }
};

}  // namespace evenkeel::balancer
