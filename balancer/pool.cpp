#include "balancer/pool.hpp"

#include <algorithm>
#include <array>
#include <random>

#include "balancer/hashing/ring.hpp"
#include "balancer/hashing/stable_hash.hpp"
#include "balancer/sticky_table.hpp"
#include "balancer/sticky_tokens.hpp"
#include "balancer/strategies/catalogue.hpp"
#include "balancer/strategies/strategy.hpp"

namespace evenkeel::balancer {
namespace {

constexpr std::array best_to_last_resort{Standing::ready, Standing::pending, Standing::ejected};

// At this time no trial is due, so an ejected backend stands as ejected.
constexpr Time before_any_trial = Time::min();

std::uint64_t secret_seed() {
  std::random_device device;
  return std::uniform_int_distribution<std::uint64_t>()(device);
}

// A key always asks for the same warmth, so it moves to a warming backend once, and stays.
double warmth_asked(const PickRequest& request, bool by_key) {
  if (!by_key) return request.random.unit();
  return fraction(hash_pair(hash_text(*request.key), hash_domain::warmth));
}

std::vector<double> shares_by_weight(const Group& group, const std::vector<bool>& usable) {
  double total = 0;
  for (Seat seat = 0; seat < group.size(); ++seat) total += usable[seat] ? group.weight(seat) : 0;
  std::vector<double> shares(group.size());
  for (Seat seat = 0; seat < group.size(); ++seat) {
    if (usable[seat]) shares[seat] = group.weight(seat) / total;
  }
  return shares;
}

}  // namespace

struct Pool::Tier {
  Group group;
  std::unique_ptr<const Strategy> strategy;
};

Pool::Pool(std::vector<Member> members, const PoolOptions& options,
           std::shared_ptr<PoolState> state)
    : members_(std::move(members)),
      options_(options),
      state_(std::move(state)),
      hashed_(strategy_named(options.strategy.type).hashed()),
      shares_(members_.size()) {
  for (const Group::Role role : {Group::Role::primary, Group::Role::backup}) {
    Group group(members_, role);
    if (group.size() == 0) continue;
    auto strategy = strategy_named(options.strategy.type)
                        .make({group, options.strategy, state_->strategy_memory_});
    tiers_.push_back({std::move(group), std::move(strategy)});
  }
  if (options.sticky_table || options.sticky_cookie) {
    sticky_tokens_ = std::make_unique<StickyTokens>(members_);
  }
  if (options.sticky_table) {
    sticky_table_ = state_->sticky_table_.lock();
    if (!sticky_table_) sticky_table_ = std::make_unique<StickyTable>(secret_seed());
    state_->sticky_table_ = sticky_table_;
  }
}

Pool::Pool(Pool&& other) noexcept = default;
Pool& Pool::operator=(Pool&& other) noexcept = default;
Pool::~Pool() = default;

Lease Pool::pick(const PickRequest& request) const {
  if (request.tried.empty()) state_->retry_budget_.count_request(request.now);
  if (!sticky_tokens_ || !request.sticky || request.sticky->empty()) {
    return pick_preferring(std::nullopt, request);
  }
  if (sticky_table_) return pick_by_table(request);
  return pick_preferring(sticky_tokens_->member_named_by(*request.sticky), request);
}

Lease Pool::pick_by_table(const PickRequest& request) const {
  Lease lease;
  const auto decide = [&](std::optional<StickyToken> held) {
    lease = pick_preferring(held ? sticky_tokens_->member_with(*held) : std::nullopt, request);
    return lease ? std::optional(sticky_tokens_->token(lease.member())) : std::nullopt;
  };
  sticky_table_->visit(*request.sticky, *options_.sticky_table, request.now, request.random,
                       decide);
  return lease;
}

// The member that holds a sticky key comes first among its standing, even if it is draining.
Lease Pool::pick_preferring(std::optional<std::uint32_t> held, const PickRequest& request) const {
  for (const Standing worst : best_to_last_resort) {
    if (held && members_[*held].resolved && may_serve(*members_[*held].backend, request, worst)) {
      if (Lease lease = take(*held, Choice::unlimited, worst, request.now)) return lease;
    }
    for (const Tier& tier : tiers_) {
      if (Lease lease = pick_from(tier, request, worst)) return lease;
    }
  }
  return {};
}

// Goes round again only when another worker has just taken the trial or the last room.
Lease Pool::pick_from(const Tier& tier, const PickRequest& request, Standing worst) const {
  Candidates candidates{tier.group, request, worst, options_.slow_start};
  if (options_.slow_start > Duration::zero()) {
    candidates.least_warmth = warmth_asked(request, hashed_ && candidates.has_key());
  }
  while (true) {
    if (const std::optional<Choice> choice = tier.strategy->choose(candidates)) {
      const std::uint32_t member = tier.group.member_index(choice->seat);
      if (Lease lease = take(member, choice->load_limit, worst, request.now)) return lease;
    } else if (candidates.least_warmth > 0) {
      candidates.least_warmth = 0;  // a cold backend is better than none
    } else {
      return {};
    }
  }
}

Lease Pool::take(std::uint32_t member, std::uint32_t load_limit, Standing worst, Time now) const {
  Lease lease(*members_[member].backend, member, load_limit);
  const bool needs_claim = lease && lease.is_trial() && worst != Standing::ejected;
  if (needs_claim && !lease.backend().ejection().claim_trial(now)) return {};
  return lease;
}

void Pool::observe(const Lease& lease, Outcome outcome, Duration elapsed, Time now) const {
  if (tiers_.empty() || lease.backend().ejected()) return;
  // What a strategy learns is kept with the backend, so any tier's will do.
  tiers_.front().strategy->observe(lease.backend(), outcome, elapsed, now);
}

void Pool::observe_latency(const Lease& lease, Duration latency, Time now) const {
  observe(lease, Outcome::success, latency, now);
}

std::optional<Duration> Pool::failed(const Lease& lease, Outcome cause, Duration elapsed,
                                     Time now) const {
  observe(lease, cause, elapsed, now);
  Ejection& ejection = lease.backend().ejection();
  if (!options_.ejection) {
    ejection.end(lease.spell_);  // one left over from before a reload
    return std::nullopt;
  }
  if (!ejection.count_failure(lease.spell_, *options_.ejection, now)) return std::nullopt;

  const std::lock_guard lock(state_->ejecting_);
  if (cause == Outcome::server_error && !status_may_eject(lease.backend())) {
    ejection.forget_failures();
    ejection.end(lease.spell_);
    return std::nullopt;
  }
  const std::optional<Duration> length =
      ejection.eject(lease.spell_, cause, *options_.ejection, now);
  // It returns as a newcomer, or the latency of its failures would put off its trial.
  if (length) lease.backend().latency().forget();
  return length;
}

// A status code may be the request's fault, and then every backend would give it.
bool Pool::status_may_eject(const Backend& backend) const {
  std::size_t in_service = 0;
  std::size_t ejected_by_status = 1;
  bool another_is_ready = false;
  for (const Member& member : members_) {
    if (!member.takes_new_requests()) continue;
    ++in_service;
    const Backend& other = *member.backend;
    if (&other == &backend) continue;
    if (other.ejected() && other.ejection_cause() == Outcome::server_error) ++ejected_by_status;
    if (standing_of(other, before_any_trial) == Standing::ready) another_is_ready = true;
  }
  return another_is_ready && 2 * ejected_by_status <= in_service;
}

bool Pool::spend_retry(Time now) const {
  return state_->retry_budget_.spend(options_.retry_budget, now);
}

std::string_view Pool::cookie_value(std::size_t member) const {
  return sticky_tokens_ ? sticky_tokens_->cookie_value(member) : std::string_view();
}

bool Pool::cookie_names_member(std::string_view value) const {
  return sticky_tokens_ && sticky_tokens_->member_named_by(value);
}

void Pool::learn_sticky(std::string_view key, std::size_t member, Time now, Random& random) const {
  if (!sticky_table_ || key.empty()) return;
  sticky_table_->visit(key, *options_.sticky_table, now, random, [&](std::optional<StickyToken>) {
    return std::optional(sticky_tokens_->token(member));
  });
}

Pool::Serving Pool::serving() const {
  for (const Standing worst : best_to_last_resort) {
    for (const Tier& tier : tiers_) {
      std::vector<bool> usable(tier.group.size());
      for (Seat seat = 0; seat < tier.group.size(); ++seat) {
        usable[seat] = standing_of(tier.group.backend(seat), before_any_trial) <= worst;
      }
      if (std::ranges::find(usable, true) != usable.end()) return {&tier, usable};
    }
  }
  return {};
}

std::vector<double> Pool::key_shares() const {
  Serving now = serving();
  if (now == shares_made_for_) return shares_;
  shares_.assign(members_.size(), 0);
  if (now.tier != nullptr) {
    const auto& [group, strategy] = *now.tier;
    const std::vector<double> by_seat = strategy->ring() != nullptr
                                            ? strategy->ring()->shares(now.usable)
                                            : shares_by_weight(group, now.usable);
    for (Seat seat = 0; seat < group.size(); ++seat) {
      shares_[group.member_index(seat)] = by_seat[seat];
    }
  }
  shares_made_for_ = std::move(now);
  return shares_;
}

std::vector<std::uint32_t> Pool::ring_picture(std::size_t count) const {
  const Serving now = serving();
  if (now.tier == nullptr || now.tier->strategy->ring() == nullptr) return {};
  std::vector<std::uint32_t> owners = now.tier->strategy->ring()->picture(count, now.usable);
  for (std::uint32_t& owner : owners) owner = now.tier->group.member_index(owner);
  return owners;
}

}  // namespace evenkeel::balancer
