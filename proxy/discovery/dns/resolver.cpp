#include "proxy/discovery/dns/resolver.hpp"

#include <ares.h>
#include <fmt/format.h>

#include <algorithm>
#include <list>
#include <optional>
#include <utility>

#include "proxy/discovery/dns/lookup.hpp"
#include "proxy/io/log.hpp"

namespace evenkeel::proxy {

class Resolver::Name final : public io::Task {
 public:
  Name(Resolver& resolver, std::string name)
      : Task(resolver.loop_), resolver_(resolver), name_(std::move(name)) {
    look_up();
  }

  const Addresses& addresses() const { return addresses_; }
  bool was_tried() const { return was_tried_; }

  void assume(const Addresses& addresses) {
    addresses_ = addresses;
    for (const auto& ip : addresses) known_[ip.is_v4() ? dns::ipv4 : dns::ipv6].ips.push_back(ip);
  }

  void look_up_again(Duration spacing) {
    due_ = std::min(due_, began_ + spacing);
    wake();
  }

  void start_over() {
    searches_.clear();
    look_up();
  }

 private:
  using Kind = dns::Answer::Kind;
  using Seconds = std::chrono::seconds;

  static constexpr Seconds longest_retry_of_unused_family{30};
  static constexpr std::size_t most_searches = 8;

  // A search that still waits for one family stays while later ones refresh the other.
  struct Search {
    Search(Task& owner, dns::Lookup::Request request) : lookup(owner, std::move(request)) {}

    dns::Lookup lookup;
    Time began = lookup.now();
    bool is_counted = false;
    std::array<bool, dns::families.size()> is_taken{};
  };

  struct Known {
    Addresses ips;
    std::optional<Time> missing_since;
    Time asked_at = Time::min();         // of the search that last gave a result
    Seconds retry{};                     // zero unless its last answer was a failure
    Time needs_tcp_until = Time::min();  // its server has lately shortened an answer by UDP
  };

  std::optional<dns::Family> sole_family() const {
    const bool has_v4 = !known_[dns::ipv4].ips.empty();
    const bool has_v6 = !known_[dns::ipv6].ips.empty();
    if (has_v4 == has_v6) return std::nullopt;
    return has_v4 ? dns::ipv4 : dns::ipv6;
  }

  void look_up() {
    if (searches_.size() == most_searches) searches_.pop_front();
    searches_.emplace_back(*this, dns::Lookup::Request{name_, resolver_.servers_, source_,
                                                       retry_ == Seconds::zero(), sole_family()});
    began_ = now();
    due_ = Time::max();
  }

  void expire() override { wake(); }

  void run() override {
    for (Search& search : searches_) {
      if (search.lookup.result()) take_result(search);
    }
    std::erase_if(searches_, [](const Search& search) { return search.lookup.is_over(); });
    if (!searches_.empty() && !searches_.back().is_counted) return;  // its result wakes us
    if (now() >= due_) return look_up();
    expire_at(due_);
  }

  void take_result(Search& search) {
    const dns::Answers& answers = *search.lookup.result();
    const bool has_found = search.lookup.has_found();
    const bool has_recovered = has_found && std::exchange(retry_, {}) != Seconds::zero();
    if (has_found) source_ = search.lookup.source();
    if (!std::exchange(search.is_counted, true)) count(search);
    for (const dns::Family family : dns::families) {
      if (answers[family].kind == Kind::pending) continue;
      if (std::exchange(search.is_taken[family], true)) continue;
      due_ = std::min(due_, now() + learn(known_[family], answers[family], search));
    }
    publish(has_recovered);
  }

  void count(const Search& search) {
    if (search.lookup.has_found()) {
      ++resolver_.counts_.successes;
      return;
    }
    ++resolver_.counts_.failures;
    if (retry_ == Seconds::zero()) {
      const auto& [v4, v6] = *search.lookup.result();
      log::warning("cannot resolve {}: {}; {}", name_, v4.reason.empty() ? v6.reason : v4.reason,
                   addresses_.empty() ? "trying again" : "keeping its last addresses for now");
    }
    retry_ = std::clamp(retry_ * 2, dns::shortest_ttl, dns::longest_retry);
    due_ = std::min(due_, now() + retry_);
  }

  // Returns how soon this family should be asked again.
  Duration learn(Known& known, const dns::Answer& answer, const Search& search) {
    if (search.began < known.asked_at) return dns::longest_ttl;
    if (answer.kind == Kind::failed) {
      known.missing_since.reset();
      known.retry =
          std::clamp(known.retry * 2, dns::shortest_ttl,
                     known.ips.empty() ? longest_retry_of_unused_family : dns::longest_retry);
      return known.retry;
    }
    known.retry = {};
    known.asked_at = search.began;
    if (answer.kind == Kind::found) {
      if (answer.may_be_partial && now() < known.needs_tcp_until) return dns::shortest_ttl;
      const Seconds ttl = std::clamp(answer.ttl, dns::shortest_ttl, dns::longest_ttl);
      known.needs_tcp_until = answer.needed_tcp ? now() + ttl + resolver_.hold_ : Time::min();
      known.ips = answer.addresses;
      known.missing_since.reset();
      return ttl;
    }
    // A name that lives on in the other family alone has changed, not gone.
    const bool is_certain = answer.kind == Kind::no_address && search.lookup.has_found();
    if (!known.missing_since) known.missing_since = now();
    const Duration left = *known.missing_since + resolver_.hold_ - now();
    if (is_certain || left <= Duration::zero()) known.ips.clear();
    return known.ips.empty() ? Duration(dns::longest_ttl)
                             : std::min<Duration>(left, dns::longest_retry);
  }

  void publish(bool has_recovered) {
    Addresses all = known_[dns::ipv4].ips;
    all.insert(all.end(), known_[dns::ipv6].ips.begin(), known_[dns::ipv6].ips.end());
    const bool has_changed = std::exchange(addresses_, all) != all;
    if (has_changed && all.empty()) {
      log::warning("{} has had no address for all of dns.hold; its backends go", name_);
    } else if (has_changed || has_recovered) {
      std::vector<std::string> texts;
      std::ranges::transform(all, std::back_inserter(texts), &IpAddress::to_string);
      log::info("{} resolves to {}", name_, fmt::join(texts, ", "));
    }
    if (!std::exchange(was_tried_, true) || has_changed) resolver_.on_change_(name_);
  }

  Resolver& resolver_;
  const std::string name_;
  std::array<Known, dns::families.size()> known_;
  Addresses addresses_;
  std::string source_;  // the full name that they came from
  std::list<Search> searches_;
  Time began_;
  Time due_;
  Seconds retry_{};  // zero unless the last search found nothing
  bool was_tried_ = false;
};

Resolver::Resolver(io::EventLoop& loop, OnChange on_change)
    : loop_(loop), on_change_(std::move(on_change)) {
  ares_library_init(ARES_LIB_INIT_ALL);
}

Resolver::~Resolver() {
  names_.clear();
  ares_library_cleanup();
}

void Resolver::follow(const std::set<std::string>& names, const std::vector<Address>& servers,
                      Duration hold) {
  std::string list;
  for (const Address& server : servers) {
    list.append(list.empty() ? "" : ",").append(server.to_string());
  }
  const bool servers_changed = std::exchange(servers_, list) != list;
  hold_ = hold;
  std::erase_if(names_, [&](const auto& entry) { return !names.contains(entry.first); });
  for (const std::string& name : names) {
    std::unique_ptr<Name>& entry = names_[name];
    if (!entry) {
      entry = std::make_unique<Name>(*this, name);
    } else if (servers_changed) {
      entry->start_over();
    }
  }
}

void Resolver::look_up_again(const std::string& name, Duration spacing) {
  if (const auto found = names_.find(name); found != names_.end()) {
    found->second->look_up_again(spacing);
  }
}

void Resolver::look_up_all_again() {
  for (const auto& entry : names_) look_up_again(entry.first);
}

const Resolver::Addresses& Resolver::addresses(const std::string& name) const {
  return names_.at(name)->addresses();
}

std::map<std::string, Resolver::Addresses> Resolver::all_addresses() const {
  std::map<std::string, Addresses> all;
  for (const auto& [name, entry] : names_) all[name] = entry->addresses();
  return all;
}

void Resolver::assume(const std::map<std::string, Addresses>& addresses) {
  for (const auto& [name, ips] : addresses) {
    if (const auto found = names_.find(name); found != names_.end()) found->second->assume(ips);
  }
}

bool Resolver::has_tried(const std::string& name) const { return names_.at(name)->was_tried(); }

}  // namespace evenkeel::proxy
