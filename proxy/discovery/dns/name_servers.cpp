#include "proxy/discovery/dns/name_servers.hpp"

namespace evenkeel::proxy::dns {

NameServers::NameServers(io::Task& listener, std::string servers)
    : listener_(listener),
      servers_(std::move(servers)),
      udp_(listener.loop(), servers_, Channel::Transport::udp) {}

// Consul gives a few of a name's records by UDP and sets no truncation bit, so nothing in an
// answer with several shows that it has them all.
void NameServers::ask(const std::string& full_name, RecordType type, Answer& answer) {
  const auto on_answer = [this, full_name, type, &answer](Answer by_udp) {
    if (by_udp.size() > 1) {
      return ask_by_tcp(full_name, type, std::move(by_udp), answer);
    }
    answer = std::move(by_udp);
    listener_.wake();
  };
  udp_.send(full_name, {type, on_answer});
}

void NameServers::ask_by_tcp(const std::string& full_name, RecordType type, Answer by_udp,
                             Answer& answer) {
  by_udp.may_be_partial = true;
  const auto on_answer = [this, by_udp = std::move(by_udp), &answer](Answer by_tcp) {
    by_tcp.needed_tcp = by_tcp.size() > by_udp.size();
    answer = by_tcp.kind == Answer::Kind::found ? by_tcp : by_udp;
    listener_.wake();
  };
  if (!tcp_) tcp_.emplace(listener_.loop(), servers_, Channel::Transport::tcp);
  tcp_->send(full_name, {type, on_answer});
}

}  // namespace evenkeel::proxy::dns
