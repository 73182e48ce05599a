#include "proxy/control/names/name_servers.hpp"

#include <ares.h>
#include <arpa/nameser.h>
#include <sys/epoll.h>

#include <algorithm>
#include <cstring>

#include "proxy/io/socket_address.hpp"

namespace evenkeel::proxy::dns {
namespace {

using Kind = Answer::Kind;

config::IpAddress ip_of(const ares_addrttl& record) {
  config::IpAddress ip{.bytes = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff}};
  std::memcpy(&ip.bytes[12], &record.ipaddr, sizeof(record.ipaddr));
  return ip;
}

config::IpAddress ip_of(const ares_addr6ttl& record) {
  config::IpAddress ip;
  std::memcpy(ip.bytes.data(), &record.ip6addr, sizeof(record.ip6addr));
  return ip;
}

// Each TTL that c-ares gives is already no longer than those of the aliases on the way.
template <typename Record>
int parse_addresses(auto parse, const unsigned char* reply, int size, Answer& answer) {
  constexpr int shortest_record = 16;
  int count = size / shortest_record + 1;
  std::vector<Record> records(static_cast<std::size_t>(count));
  if (const int status = parse(reply, size, nullptr, records.data(), &count); status != 0) {
    return status;
  }
  records.resize(static_cast<std::size_t>(count));
  if (records.empty()) return ARES_ENODATA;
  for (const Record& record : records) answer.addresses.push_back(ip_of(record));
  answer.ttl = std::chrono::seconds(std::ranges::min(records, {}, &Record::ttl).ttl);
  return ARES_SUCCESS;
}

void conclude(Answer& answer, int status) {
  std::ranges::sort(answer.addresses);
  const auto repeated = std::ranges::unique(answer.addresses);
  answer.addresses.erase(repeated.begin(), repeated.end());
  const auto say = [&](Kind kind, const char* reason) {
    answer.kind = kind;
    answer.reason = reason;
  };
  switch (status) {
    case ARES_SUCCESS:
      return say(Kind::found, "");
    case ARES_ENODATA:
      return say(Kind::no_address, "the name has no address");
    case ARES_ENOTFOUND:
      return say(Kind::no_name, "no such name");
    case ARES_ETIMEOUT:
      return say(Kind::failed, "no name server answers");
    case ARES_ECONNREFUSED:  // c-ares also says so when each has answered SERVFAIL or REFUSED
      return say(Kind::failed, "the name servers fail, or refuse");
    default:
      return say(Kind::failed, ares_strerror(status));
  }
}

}  // namespace

NameServers::NameServers(io::Task& listener, const std::string& servers)
    : Task(listener.loop()), listener_(listener) {
  std::string only_the_hosts_file = "f";  // for ares_getaddrinfo; queries go to servers regardless
  ares_options options{.timeout = 1000, .tries = 2, .lookups = only_the_hosts_file.data()};
  options.sock_state_cb_data = this;
  options.sock_state_cb = [](void* self, ares_socket_t fd, int readable, int writable) {
    static_cast<NameServers*>(self)->watch(
        fd, (readable != 0 ? EPOLLIN : 0U) | (writable != 0 ? EPOLLOUT : 0U));
  };
  status_ = ares_init_options(
      &channel_, &options,
      ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_LOOKUPS | ARES_OPT_SOCK_STATE_CB);
  if (status_ == ARES_SUCCESS && !servers.empty()) {
    status_ = ares_set_servers_ports_csv(channel_, servers.c_str());
  }
}

NameServers::~NameServers() {
  if (channel_ != nullptr) ares_destroy(channel_);
}

std::vector<std::string> NameServers::search_list(const std::string& name) const {
  ares_options options{};
  int mask = 0;
  if (name.ends_with('.') || status_ != ARES_SUCCESS ||
      ares_save_options(channel_, &options, &mask) != ARES_SUCCESS) {
    return {name};
  }
  std::vector<std::string> names;
  const auto add = [&](const std::string& full_name) {
    if (std::ranges::count(names, full_name) == 0) names.push_back(full_name);
  };
  if (std::ranges::count(name, '.') >= options.ndots) add(name);
  for (int i = 0; i < options.ndomains; ++i) {
    std::string_view domain = options.domains[i];
    if (domain.starts_with('.')) domain.remove_prefix(1);
    if (domain.ends_with('.')) domain.remove_suffix(1);
    add(domain.empty() ? name : name + '.' + std::string(domain));
  }
  add(name);
  ares_destroy_options(&options);
  return names;
}

Answers NameServers::read_hosts_file(const std::string& name) {
  const auto on_result = [](void* into, int /*status*/, int /*timeouts*/, ares_addrinfo* result) {
    if (result == nullptr) return;
    for (const auto* node = result->nodes; node != nullptr; node = node->ai_next) {
      io::SocketAddress address;
      std::memcpy(address.get(), node->ai_addr,
                  std::min<std::size_t>(node->ai_addrlen, sizeof(address)));
      const config::IpAddress ip = address.ip();
      (*static_cast<Answers*>(into))[ip.is_v4() ? ipv4 : ipv6].addresses.push_back(ip);
    }
    ares_freeaddrinfo(result);
  };
  Answers answers;
  if (status_ == ARES_SUCCESS) {
    const ares_addrinfo_hints hints{.ai_flags = ARES_AI_NOSORT, .ai_family = AF_UNSPEC};
    ares_getaddrinfo(channel_, name.c_str(), nullptr, &hints, on_result, &answers);
  }
  for (Answer& answer : answers) {
    conclude(answer, answer.addresses.empty() ? ARES_ENODATA : ARES_SUCCESS);
  }
  return answers;
}

void NameServers::ask(const std::string& full_name, Family family, Answer& answer) {
  Question& question = questions_.emplace_back(Question{listener_, family, answer});
  if (status_ != ARES_SUCCESS) return on_reply(&question, status_, 0, nullptr, 0);
  ares_query(channel_, full_name.c_str(), ns_c_in, family == ipv4 ? ns_t_a : ns_t_aaaa, on_reply,
             &question);
  wake();
}

void NameServers::on_reply(void* question, int status, int /*timeouts*/, unsigned char* reply,
                           int size) {
  if (status == ARES_EDESTRUCTION) return;
  const auto& [listener, family, answer] = *static_cast<Question*>(question);
  if (status == ARES_SUCCESS) {
    status = family == ipv4
                 ? parse_addresses<ares_addrttl>(ares_parse_a_reply, reply, size, answer)
                 : parse_addresses<ares_addr6ttl>(ares_parse_aaaa_reply, reply, size, answer);
  }
  conclude(answer, status);
  listener.wake();
}

void NameServers::watch(int fd, std::uint32_t events) {
  sockets_.erase(fd);
  if (events != 0) sockets_.try_emplace(fd, *this).first->second.begin(fd, events);
}

void NameServers::run() {
  std::map<int, std::uint32_t> ready;  // apart from the watches, which end as sockets close
  for (auto& [fd, watch] : sockets_) ready[fd] = std::exchange(watch.events, 0);
  for (const auto& [fd, events] : ready) {
    ares_process_fd(channel_, (events & ~EPOLLOUT) != 0 ? fd : ARES_SOCKET_BAD,
                    (events & EPOLLOUT) != 0 ? fd : ARES_SOCKET_BAD);
  }
  ares_process_fd(channel_, ARES_SOCKET_BAD, ARES_SOCKET_BAD);  // timeouts

  timeval longest{.tv_sec = 1};
  timeval room{};
  const timeval& wait = *ares_timeout(channel_, &longest, &room);
  expire_after(std::chrono::seconds(wait.tv_sec) + std::chrono::microseconds(wait.tv_usec));
}

}  // namespace evenkeel::proxy::dns
