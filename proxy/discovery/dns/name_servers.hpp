#pragma once

#include <optional>
#include <string>

#include "proxy/discovery/dns/channel.hpp"

namespace evenkeel::proxy::dns {

// Asks by UDP, and again by TCP where that answer may have been shortened.
class NameServers {
 public:
  // `servers` is a list with commas; empty for the system's. `listener` is woken by each answer.
  NameServers(io::Task& listener, std::string servers);

  // From /etc/hosts, at once.
  Answers read_hosts_file(const std::string& name) { return udp_.read_hosts_file(name); }
  // `answer` must outlive this object.
  void ask(const std::string& full_name, RecordType type, Answer& answer);

 private:
  void ask_by_tcp(const std::string& full_name, RecordType type, Answer by_udp, Answer& answer);

  io::Task& listener_;
  std::string servers_;
  Channel udp_;
  std::optional<Channel> tcp_;
};

}  // namespace evenkeel::proxy::dns
