#include "cli/plan/pool_edit.hpp"

#include <algorithm>
#include <map>
#include <string>
#include <tuple>

#include "balancer/hashing/stable_hash.hpp"
#include "cli/input/model_pool.hpp"

namespace evenkeel::cli {
namespace {

std::vector<std::optional<std::size_t>> match(const std::vector<config::Backend>& before,
                                              const std::vector<config::Backend>& after) {
  std::vector<std::optional<std::size_t>> successors(before.size());
  std::map<std::string_view, std::size_t> by_identity;
  for (std::size_t at = 0; at < after.size(); ++at) by_identity[after[at].identity] = at;
  for (std::size_t at = 0; at < before.size(); ++at) {
    if (auto found = by_identity.extract(before[at].identity)) successors[at] = found.mapped();
  }
  std::map<Address, std::size_t> newcomers;
  for (const auto& [identity, at] : by_identity) newcomers[after[at].address] = at;
  for (std::size_t at = 0; at < before.size(); ++at) {
    if (successors[at]) continue;
    if (auto found = newcomers.extract(before[at].address)) successors[at] = found.mapped();
  }
  return successors;
}

// The naive placement: backends in the order of the file, each as many times as its weight.
class ModuloPlacement {
 public:
  explicit ModuloPlacement(const PoolEdit::Side& side) {
    for (std::size_t at = 0; at < side.shares.size(); ++at) {
      total_ += side.shares[at] > 0 ? side.settings.backends[at].weight : 0;
      ends_.push_back(total_);
    }
  }

  std::size_t owner(std::uint64_t hash) const {
    return static_cast<std::size_t>(std::ranges::upper_bound(ends_, hash % total_) - ends_.begin());
  }

 private:
  std::vector<std::uint64_t> ends_;
  std::uint64_t total_ = 0;
};

bool serves(const PoolEdit::Side& side) {
  return std::ranges::any_of(side.shares, [](double share) { return share > 0; });
}

bool placed_alike(const config::Pool& one, const config::Pool& other) {
  const auto inputs = [](const config::Backend& backend) {
    return std::tie(backend.identity, backend.written_address, backend.weight, backend.drain,
                    backend.backup);
  };
  return one.balancing.strategy == other.balancing.strategy &&
         std::ranges::equal(one.backends, other.backends, {}, inputs, inputs);
}

}  // namespace

PoolEdit::Side::Side(const config::Pool& given)
    : settings(given), model(model_of(given)), shares(model.key_shares()) {}

PoolEdit::PoolEdit(const config::Pool& old_pool, const config::Pool& new_pool)
    : before_(old_pool),
      after_(new_pool),
      successors_(match(old_pool.backends, new_pool.backends)) {}

KeyMovement PoolEdit::key_movement(Progress& progress) const {
  const config::Pool& old_pool = before_.settings;
  const config::Pool& new_pool = after_.settings;
  if (!serves(before_) && !serves(after_)) return {};
  if (old_pool.sticky_key && old_pool.sticky_key == new_pool.sticky_key &&
      old_pool.balancing.sticky_cookie == new_pool.balancing.sticky_cookie) {
    return movement_of_sticky_keys();
  }
  if (!old_pool.key && !new_pool.key) {
    return old_pool.sticky_key ? movement_when_placed_afresh() : KeyMovement{};
  }
  if (old_pool.key != new_pool.key || !serves(before_) || !serves(after_)) {
    return movement_when_placed_afresh();
  }
  // Most edits leave most pools alone, and a file may have hundreds.
  if (placed_alike(old_pool, new_pool)) return {0, 0, 0};
  return movement_of_sample(progress);
}

// Sends the same keys through both pools. The standard error is at most 0.5 ÷ √keys: under 0.1%
// of all keys, or under 0.25% in a pool so large that rendezvous would take long.
KeyMovement PoolEdit::movement_of_sample(Progress& progress) const {
  constexpr std::size_t large_pool = 1'000;
  const bool large = std::max(before_.shares.size(), after_.shares.size()) > large_pool;
  const std::size_t keys = large ? 50'000 : 300'000;

  const ModuloPlacement modulo_before(before_);
  const ModuloPlacement modulo_after(after_);
  std::vector<double> gained(after_.shares.size());
  double moved = 0;
  double moved_by_modulo = 0;
  for (std::size_t number = 0; number < keys; ++number) {
    // Digits of a hash, since consecutive numbers are far from independent under nginx's CRC.
    const std::uint64_t hash = balancer::hash_pair(number, 0);
    const std::string key = std::to_string(hash);
    const std::optional<std::size_t> from = successor(*owner_of(before_.model, key));
    const std::size_t to = *owner_of(after_.model, key);
    if (from != to) ++moved;
    if (from) --gained[*from];
    ++gained[to];
    if (successor(modulo_before.owner(hash)) != modulo_after.owner(hash)) ++moved_by_modulo;
    if (number % (keys / progress_steps) == 0) progress.advance();
  }
  double least = 0;
  for (const double count : gained) least += std::max(count, 0.0);
  const auto all = static_cast<double>(keys);
  return {moved / all, least / all, moved_by_modulo / all};
}

// Where a request goes afterwards is independent of where it went before.
KeyMovement PoolEdit::movement_when_placed_afresh() const {
  double stay_by_chance = 0;
  for (std::size_t at = 0; at < before_.shares.size(); ++at) {
    if (successor(at)) stay_by_chance += before_.shares[at] * after_.shares[*successor(at)];
  }
  return {1 - stay_by_chance};
}

// A sticky key stays for as long as its backend's identity is in the pool, draining or not.
KeyMovement PoolEdit::movement_of_sticky_keys() const {
  double orphaned = 0;
  for (std::size_t at = 0; at < before_.shares.size(); ++at) {
    const bool stays = successor(at) && after_.settings.backends[*successor(at)].identity ==
                                            before_.settings.backends[at].identity;
    if (!stays) orphaned += before_.shares[at];
  }
  return {orphaned};
}

}  // namespace evenkeel::cli
