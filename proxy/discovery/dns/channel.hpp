#pragma once

#include <functional>
#include <list>
#include <map>
#include <string>

#include "proxy/discovery/dns/answer.hpp"
#include "proxy/io/event_loop.hpp"

struct ares_channeldata;

namespace evenkeel::proxy::dns {

// A c-ares channel on the loop. It sees resolv.conf as that was when it was made.
class Channel final : public io::Task {
 public:
  enum class Transport : std::uint8_t { udp, tcp };

  struct Query {
    RecordType type;
    std::function<void(Answer)> on_answer;  // may be called at once; never after destruction
  };

  // `servers` is a list with commas; empty for the system's.
  Channel(io::EventLoop& loop, const std::string& servers, Transport transport);
  ~Channel() override;

  Answers read_hosts_file(const std::string& name);
  void send(const std::string& full_name, Query query);

 private:
  void watch(int fd, std::uint32_t events);
  void run() override;
  void expire() override { wake(); }

  ares_channeldata* channel_ = nullptr;
  int status_ = 0;  // of making the channel
  std::list<Query> queries_;
  std::map<int, io::Watch> sockets_;
};

}  // namespace evenkeel::proxy::dns
