#pragma once

#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "metrics/report.hpp"
#include "net/address.hpp"
#include "proxy/io/event_loop.hpp"

namespace evenkeel::proxy {

// Keeps host names resolved, looking each up again as its TTL ends.
class Resolver {
 public:
  using Addresses = std::vector<IpAddress>;
  using OnChange = std::function<void(const std::string& name)>;

  // `on_change` is called when a name's addresses change, and when its first lookup fails.
  Resolver(io::EventLoop& loop, OnChange on_change);
  ~Resolver();

  // With no servers, the system's are asked. "No such name" must last for `hold` to be believed.
  void follow(const std::set<std::string>& names, const std::vector<Address>& servers,
              Duration hold);
  // Whatever its TTL; but no sooner than `spacing` after its last lookup began.
  void look_up_again(const std::string& name, Duration spacing = std::chrono::seconds(1));
  void look_up_all_again();

  // Each family's last good answer, sorted, IPv4 first.
  const Addresses& addresses(const std::string& name) const;
  std::map<std::string, Addresses> all_addresses() const;
  // Another process's last good answers, which stand until there are newer ones.
  void assume(const std::map<std::string, Addresses>& addresses);

  bool has_tried(const std::string& name) const;
  // As c-ares takes them; empty for the system's.
  const std::string& servers() const { return servers_; }
  Duration hold() const { return hold_; }
  bool is_idle() const { return names_.empty(); }
  const metrics::LookupCounts& counts() const { return counts_; }

 private:
  class Name;

  io::EventLoop& loop_;
  OnChange on_change_;
  std::string servers_;
  Duration hold_{};
  metrics::LookupCounts counts_;
  std::map<std::string, std::unique_ptr<Name>> names_;
};

}  // namespace evenkeel::proxy
