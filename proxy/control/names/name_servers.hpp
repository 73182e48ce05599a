#pragma once

#include <array>
#include <chrono>
#include <functional>
#include <list>
#include <map>
#include <string>
#include <vector>

#include "config/address.hpp"
#include "proxy/io/event_loop.hpp"

struct ares_channeldata;

namespace evenkeel::proxy::dns {

enum Family : std::uint8_t { ipv4, ipv6 };
inline constexpr std::array families{ipv4, ipv6};

// What is known of one name's addresses in one family.
struct Answer {
  enum class Kind : std::uint8_t { pending, found, no_address, no_name, failed };

  Kind kind = Kind::pending;
  std::vector<config::IpAddress> addresses;  // sorted
  std::chrono::seconds ttl{};
  std::string reason;  // why there are none
};
using Answers = std::array<Answer, families.size()>;

// A c-ares channel on the loop. It sees resolv.conf as that was when it was made.
class NameServers final : public io::Task {
 public:
  // `servers` is a list with commas; empty for the system's. `listener` is woken by each answer.
  NameServers(io::Task& listener, const std::string& servers);
  ~NameServers() override;

  // The names that `name` may stand for, in the order of resolv.conf(5).
  std::vector<std::string> search_list(const std::string& name) const;
  // From /etc/hosts, at once.
  Answers read_hosts_file(const std::string& name);
  // `answer` must outlive this object.
  void ask(const std::string& full_name, Family family, Answer& answer);

 private:
  struct Question {
    io::Task& listener;
    Family family;
    Answer& answer;
  };

  static void on_reply(void* question, int status, int timeouts, unsigned char* reply, int size);
  void watch(int fd, std::uint32_t events);
  void run() override;
  void expire() override { wake(); }

  io::Task& listener_;
  ares_channeldata* channel_ = nullptr;
  int status_ = 0;  // of making the channel
  std::list<Question> questions_;
  std::map<int, io::Watch> sockets_;
};

}  // namespace evenkeel::proxy::dns
