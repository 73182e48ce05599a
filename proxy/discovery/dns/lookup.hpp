#pragma once

#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "proxy/discovery/dns/name_servers.hpp"

namespace evenkeel::proxy::dns {

// One search for a name's addresses: the hosts file, then each name of the search list until one
// has an address. Both families are asked of each, so that they never come from different names.
class Lookup final : public io::Task {
 public:
  struct Request {
    std::string name;
    std::string servers;
    // The full name that answered last time. The search does not pass it because of a failure.
    std::string source;
    // Whether one family's "no such name" is enough to go on to the next name.
    bool trusts_one_family = true;
    // If all its addresses are of one family, that family's "no such name" is always enough.
    std::optional<Family> sole_family;
  };

  // `owner` is woken when there is a result, and again when a late family completes it.
  Lookup(io::Task& owner, Request request);

  // One family may still be pending.
  const std::optional<Answers>& result() const { return result_; }
  bool has_found() const;
  bool is_over() const;
  // The full name that the result is about.
  const std::string& source() const { return names_[result_index_]; }

 private:
  void run() override;
  void expire() override { wake(); }
  void try_next_name();
  bool believes_no_name(const Answers& answers) const;
  bool has_waited_for_other_family(Duration timeout);
  void give_up();
  void report(std::size_t index);

  io::Task& owner_;
  Request request_;
  std::deque<Answers> answers_;  // for each name tried so far
  NameServers servers_;
  std::vector<std::string> names_;
  std::optional<Time> first_answer_at_;  // of the name being tried
  std::optional<Answers> result_;
  std::size_t result_index_ = 0;
};

}  // namespace evenkeel::proxy::dns
