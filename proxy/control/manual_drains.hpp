#pragma once

#include <map>
#include <optional>
#include <string>
#include <utility>

#include "balancer/time.hpp"

namespace evenkeel::proxy {

// The backends that an operator has drained with a command, apart from any file.
class ManualDrains {
 public:
  using Key = std::pair<std::string, std::string>;  // the pool, and the backend's identity
  struct Drain {
    Time since;
    Time last_seen;  // in its pool
  };

  void add(Key key, Time since, Time now) {
    drains_.try_emplace(std::move(key), Drain{since, now});
  }
  bool remove(const Key& key) { return drains_.erase(key) > 0; }

  std::optional<Time> since(const std::string& pool, const std::string& identity) const {
    const auto found = drains_.empty() ? drains_.end() : drains_.find({pool, identity});
    return found == drains_.end() ? std::nullopt : std::optional(found->second.since);
  }

  // A backend that leaves its source while it restarts must come back drained. One that is gone
  // for `grace` has been removed, and whatever takes its name later is another.
  void forget_departed(Time now, Duration grace, const auto& is_member) {
    for (auto each = drains_.begin(); each != drains_.end();) {
      if (is_member(each->first)) each->second.last_seen = now;
      each = now > each->second.last_seen + grace ? drains_.erase(each) : std::next(each);
    }
  }

  const std::map<Key, Drain>& all() const { return drains_; }

 private:
  std::map<Key, Drain> drains_;
};

}  // namespace evenkeel::proxy
