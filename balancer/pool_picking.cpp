#include <algorithm>

#include "balancer/hashing/stable_hash.hpp"
#include "balancer/pool.hpp"
#include "balancer/sticky_table.hpp"
#include "balancer/sticky_tokens.hpp"
#include "balancer/strategies/strategy.hpp"

namespace evenkeel::balancer {
namespace {

constexpr std::array highest_to_lowest{Bar{Standing::ready}, Bar{Standing::pending},
                                       Bar{.worst = Standing::ejected, .skips_failing = true},
                                       Bar{Standing::ejected}};

// A key always asks for the same warmth, so it moves to a warming backend once, and stays.
double warmth_asked(const PickRequest& request, bool by_key) {
  if (!by_key) return request.random.unit();
  return fraction(hash_pair(hash_text(*request.key), hash_domain::warmth));
}

bool is_settled(const Placement& placement) { return placement.lease || placement.is_full; }

}  // namespace

Placement Pool::ask(const PickRequest& request) const {
  if (request.tried.empty()) state_->requests_.add(request.now);
  return place(request);
}

Placement Pool::place(const PickRequest& request) const {
  const bool is_sticky = sticky_tokens_ && request.sticky && !request.sticky->empty();
  // Nearly every request is one that any ready primary will do for.
  const bool is_plain =
      !request.held && !is_sticky && !tiers_.empty() && !state_->inquiry_.has_suspects();
  Placement placement = is_plain ? place_in(tiers_.front(), {}, request) : Placement{};
  if (!is_settled(placement))
    placement = is_sticky && !request.held ? place_sticky(request)
                                           : place_preferring(request.held, request);
  hand_out(placement.lease);
  return placement;
}

// Only once a lease is sure to be handed out: one that is dropped while picking must not call
// back into the queue, which may be what is picking.
void Pool::hand_out(Lease& lease) const {
  if (!lease || !(has_limits_ || counts_leases_ || tells_of_ends_)) return;
  lease.state_ = state_;
  lease.terms_.is_counted = counts_leases_;
  lease.terms_.tells_of_end = tells_of_ends_;
  if (counts_leases_) ++state_->strategy_memory_.leases;
  lease.terms_.is_under_auto_limit =
      members_[lease.member()].has_limit_of(InFlightLimit::Kind::automatic);
  if (lease.terms_.is_under_auto_limit && !lease.is_trial()) {
    lease.terms_.ticket =
        lease.backend().auto_limit_->note_sent(lease.terms_.concurrency, lease.picked_at());
  }
}

Placement Pool::place_sticky(const PickRequest& request) const {
  if (!sticky_table_)
    return place_preferring(sticky_tokens_->member_named_by(*request.sticky), request);
  Placement placement;
  const auto decide = [&](std::optional<StickyToken> held) -> std::optional<StickyToken> {
    placement = place_preferring(held ? sticky_tokens_->member_with(*held) : std::nullopt, request);
    if (!placement.lease) return std::nullopt;
    if (held && placement.lease.is_stand_in()) return held;
    return sticky_tokens_->token(placement.lease.member());
  };
  sticky_table_->visit(*request.sticky, *options_.sticky_table, request.now, request.random,
                       decide);
  return placement;
}

Placement Pool::place_preferring(std::optional<std::uint32_t> held,
                                 const PickRequest& request) const {
  for (const bool heeds_checks : {true, false}) {
    if (!heeds_checks && !fails_open()) break;
    for (Bar bar : highest_to_lowest) {
      bar.heeds_checks = heeds_checks;
      bar.skips_pending = options_.skips_pending;
      Placement placement = place_above(bar, held, request);
      if (placement.lease && !request.held) {
        const bool is_held = held == placement.lease.member();
        if (Lease other = second_opinion(placement.lease, is_held, request)) {
          placement.lease = std::move(other);
        }
        placement.lease.terms_.is_stand_in |=
            held && members_[*held].backend->health() == Health::pending;
      }
      if (is_settled(placement)) return placement;
    }
  }
  return {};
}

bool Pool::fails_open() const {
  return options_.fail_open && std::ranges::none_of(members_, [](const Member& member) {
           return member.takes_new_requests() && member.backend->health() != Health::down;
         });
}

// The member that holds a sticky key comes first, even if it is draining. A full tier is no
// reason to go on to the next.
Placement Pool::place_above(const Bar& bar, std::optional<std::uint32_t> held,
                            const PickRequest& request) const {
  if (held && members_[*held].resolved && bar.is_met_by(*members_[*held].backend, request)) {
    Placement placement = take(*members_[*held].backend, *held, Choice::unlimited, bar, request);
    if (is_settled(placement)) return placement;
  }
  for (const Tier& tier : tiers_) {
    Placement placement = place_in(tier, bar, request);
    if (is_settled(placement)) return placement;
  }
  return {};
}

// Goes round again only when another worker has just taken the trial or the last room.
Placement Pool::place_in(const Tier& tier, const Bar& bar, const PickRequest& request) const {
  Candidates candidates{tier.group, request, state_->auto_limit_start_, bar};
  const bool by_key = hashed_ && candidates.has_key();
  const bool keeps_to_owners = by_key && !options_.strategy.max_load_factor;
  candidates.skips_full = tier.group.has_limits() && !keeps_to_owners;
  candidates.slow_start = options_.slow_start;
  if (options_.slow_start > Duration::zero()) {
    candidates.least_warmth = warmth_asked(request, by_key);
  }
  while (true) {
    if (const std::optional<Choice> choice = tier.strategy->choose(candidates)) {
      const std::uint32_t member = tier.group.member_index(choice->seat);
      Placement placement =
          take(tier.group.backend(choice->seat), member, choice->load_limit, bar, request);
      if (options_.strategy.choices > 1U) placement.awaited = nullptr;
      if (placement.lease || (placement.is_full && keeps_to_owners)) return placement;
    } else if (candidates.least_warmth > 0) {
      candidates.least_warmth = 0;  // a cold backend is better than none
    } else {
      const bool is_full = std::exchange(candidates.skips_full, false) && candidates.admits_any();
      return {.is_full = is_full, .is_particular = !request.tried.empty()};
    }
  }
}

Placement Pool::take(Backend& backend, std::uint32_t member, std::uint32_t load_limit,
                     const Bar& bar, const PickRequest& request) const {
  const Load bounds = has_limits_ ? members_[member].bounds(state_->auto_limit_start_) : Load{};
  Lease lease(backend, {std::min(bounds.all, load_limit), bounds.unanswered},
              {.picked_at = request.now, .subject = request.subject, .member = member});
  if (!lease) return {.is_full = true, .is_particular = true, .awaited = &backend};
  const bool needs_claim = lease.is_trial() && bar.worst != Standing::ejected;
  if (needs_claim && !backend.ejection().claim_trial(request.now)) return {};
  return {.lease = std::move(lease)};
}

// A lease at a peer, if this one's backend is suspected of failing such requests. When the last
// backend in service is, the peer is an ejected one, which may have mended.
Lease Pool::second_opinion(const Lease& lease, bool is_held, const PickRequest& request) const {
  if (!options_.ejection || lease.is_trial()) return {};
  const auto [grounds, cause, is_spared] =
      state_->inquiry_.doubt_about(lease.backend(), request.subject, request.now);
  const bool is_outright = grounds == Grounds::in_a_row && cause != Outcome::abandoned;
  if (grounds == Grounds::none || (is_held && !is_outright)) return {};

  for (const Standing worst : {Standing::ready, Standing::ejected}) {
    if (worst == Standing::ejected && grounds != Grounds::in_a_row) break;
    const Bar bar{.worst = worst,
                  .skips_failing = true,
                  .suspect = &lease.backend(),
                  .skips_pending = options_.skips_pending,
                  .only_ejected = is_spared};
    Placement other = place_above(bar, {}, request);
    const bool is_backup = other.lease && members_[other.lease.member()].backup;
    if (is_backup && grounds != Grounds::in_a_row && !members_[lease.member()].backup) break;
    other.lease.terms_.is_stand_in = true;
    if (is_settled(other)) return std::move(other.lease);
  }
  return {};
}

std::optional<Duration> Pool::hedge_delay() const {
  if (!options_.hedge || members_.size() < 2) return std::nullopt;
  return options_.hedge->after ? options_.hedge->after : state_->hedging_.automatic_delay();
}

// Among the backends that serve now: a slow answer is no reason to use a backup.
Lease Pool::pick_hedge(const PickRequest& request) const {
  Hedging& hedging = state_->hedging_;
  if (!hedge_delay() || queued() > 0 || tiers_.empty()) return {};
  const std::uint64_t requests = state_->requests_.total(request.now);
  if (!hedging.may_spend(options_.hedge->budget, requests, request.now)) return {};

  const PickRequest untried{.random = request.random, .now = request.now};
  const auto serving = std::ranges::find_if(tiers_, [&](const Tier& tier) {
    return Candidates{tier.group, untried, state_->auto_limit_start_}.admits_any();
  });
  if (serving == tiers_.end()) return {};
  Lease lease = place_in(*serving, {}, request).lease;
  if (lease) hedging.spend(request.now);
  hand_out(lease);
  return lease;
}

}  // namespace evenkeel::balancer
