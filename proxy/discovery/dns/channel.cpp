#include "proxy/discovery/dns/channel.hpp"

#include <ares.h>
#include <arpa/nameser.h>
#include <sys/epoll.h>

#include <algorithm>
#include <cstring>

#include "proxy/io/socket_address.hpp"

namespace evenkeel::proxy::dns {
namespace {

using Kind = Answer::Kind;

IpAddress ip_of(const in_addr& address) {
  IpAddress ip{.bytes = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff}};
  std::memcpy(&ip.bytes[12], &address, sizeof(address));
  return ip;
}

IpAddress ip_of(const ares_in6_addr& address) {
  IpAddress ip;
  std::memcpy(ip.bytes.data(), &address, sizeof(address));
  return ip;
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
    case ARES_ESERVFAIL:
    case ARES_EREFUSED:
    case ARES_ECONNREFUSED:  // which is what older c-ares says of those two as well
      return say(Kind::failed, "the name servers fail, or refuse");
    default:
      return say(Kind::failed, ares_strerror(status));
  }
}

void deliver(const Channel::Query& query, Answer answer, int status) {
  if (status == ARES_EDESTRUCTION) return;
  conclude(answer, status == ARES_SUCCESS && answer.size() == 0 ? ARES_ENODATA : status);
  query.on_answer(std::move(answer));
}

int number_of(RecordType type) {
  if (type == RecordType::srv) return ns_t_srv;
  return type == RecordType::a ? ns_t_a : ns_t_aaaa;
}

#if ARES_VERSION >= 0x011c00  // 1.28 deprecates the calls of the other branch

// The TTL is the shortest of the addresses' and of the aliases' on the way to them.
Answer read_reply(const ares_dns_record_t* reply, RecordType asked) {
  Answer answer{.ttl = std::chrono::seconds::max()};
  for (std::size_t i = 0; i < ares_dns_record_rr_cnt(reply, ARES_SECTION_ANSWER); ++i) {
    const ares_dns_rr_t* record = ares_dns_record_rr_get_const(reply, ARES_SECTION_ANSWER, i);
    const ares_dns_rec_type_t type = ares_dns_rr_get_type(record);
    if (type == ARES_REC_TYPE_A && asked == RecordType::a) {
      answer.addresses.push_back(ip_of(*ares_dns_rr_get_addr(record, ARES_RR_A_ADDR)));
    } else if (type == ARES_REC_TYPE_AAAA && asked == RecordType::aaaa) {
      answer.addresses.push_back(ip_of(*ares_dns_rr_get_addr6(record, ARES_RR_AAAA_ADDR)));
    } else if (type == ARES_REC_TYPE_SRV && asked == RecordType::srv) {
      answer.services.push_back({ares_dns_rr_get_str(record, ARES_RR_SRV_TARGET),
                                 ares_dns_rr_get_u16(record, ARES_RR_SRV_PORT),
                                 ares_dns_rr_get_u16(record, ARES_RR_SRV_PRIORITY),
                                 ares_dns_rr_get_u16(record, ARES_RR_SRV_WEIGHT)});
    } else if (type != ARES_REC_TYPE_CNAME) {
      continue;
    }
    answer.ttl = std::min(answer.ttl, std::chrono::seconds(ares_dns_rr_get_ttl(record)));
  }
  return answer;
}

void start_query(ares_channeldata* channel, const std::string& name, Channel::Query& query) {
  const auto on_reply = [](void* argument, ares_status_t status, std::size_t /*timeouts*/,
                           const ares_dns_record_t* reply) {
    const auto& sent = *static_cast<Channel::Query*>(argument);
    deliver(sent, status == ARES_SUCCESS ? read_reply(reply, sent.type) : Answer{}, status);
  };
  ares_query_dnsrec(channel, name.c_str(), ARES_CLASS_IN,
                    static_cast<ares_dns_rec_type_t>(number_of(query.type)), on_reply, &query,
                    nullptr);
}

#else

// Each TTL that c-ares gives is already no longer than those of the aliases on the way.
template <typename Record, typename Address>
int parse_addresses(auto parse, Address Record::* address, const unsigned char* reply, int size,
                    Answer& answer) {
  constexpr int shortest_record = 16;
  int count = size / shortest_record + 1;
  std::vector<Record> records(static_cast<std::size_t>(count));
  const int status = parse(reply, size, nullptr, records.data(), &count);
  if (status != ARES_SUCCESS || count == 0) return status;
  records.resize(static_cast<std::size_t>(count));
  for (const Record& record : records) answer.addresses.push_back(ip_of(record.*address));
  answer.ttl = std::chrono::seconds(std::ranges::min(records, {}, &Record::ttl).ttl);
  return ARES_SUCCESS;
}

// This c-ares gives no TTL of an SRV record, so the answer section is walked (RFC 1035, 4.1).
std::chrono::seconds shortest_ttl_in(const unsigned char* reply, int size) {
  const auto number = [&](long at, int bytes) {
    long value = 0;
    for (long i = at; i < at + bytes && i < size; ++i) value = value * 256 + reply[i];
    return value;
  };
  const auto after_name = [&](long at) -> long {
    char* name = nullptr;
    long length = 0;
    if (at >= size || ares_expand_name(reply + at, reply, size, &name, &length) != ARES_SUCCESS) {
      return size;
    }
    ares_free_string(name);
    return at + length;
  };
  auto shortest = std::chrono::seconds::max();
  long at = after_name(NS_HFIXEDSZ) + NS_QFIXEDSZ;
  for (long left = number(6, 2); left > 0 && at < size; --left) {
    at = after_name(at);
    shortest = std::min(shortest, std::chrono::seconds(number(at + 4, 4)));
    at += NS_RRFIXEDSZ + number(at + 8, 2);
  }
  return shortest;
}

int parse_services(const unsigned char* reply, int size, Answer& answer) {
  ares_srv_reply* first = nullptr;
  const int status = ares_parse_srv_reply(reply, size, &first);
  if (status != ARES_SUCCESS) return status;
  for (const ares_srv_reply* each = first; each != nullptr; each = each->next) {
    answer.services.push_back({each->host, each->port, each->priority, each->weight});
  }
  ares_free_data(first);
  answer.ttl = shortest_ttl_in(reply, size);
  return ARES_SUCCESS;
}

void start_query(ares_channeldata* channel, const std::string& name, Channel::Query& query) {
  const auto on_reply = [](void* argument, int status, int /*timeouts*/, unsigned char* reply,
                           int size) {
    const auto& sent = *static_cast<Channel::Query*>(argument);
    Answer answer;
    if (status == ARES_SUCCESS && sent.type == RecordType::srv) {
      status = parse_services(reply, size, answer);
    } else if (status == ARES_SUCCESS) {
      status = sent.type == RecordType::a
                   ? parse_addresses(ares_parse_a_reply, &ares_addrttl::ipaddr, reply, size, answer)
                   : parse_addresses(ares_parse_aaaa_reply, &ares_addr6ttl::ip6addr, reply, size,
                                     answer);
    }
    deliver(sent, std::move(answer), status);
  };
  ares_query(channel, name.c_str(), ns_c_in, number_of(query.type), on_reply, &query);
}

#endif

}  // namespace

// The flags are given even when there are none, since their default differs between versions.
// TCP gets one short try: it only adds to an answer, and a firewall may well drop it.
Channel::Channel(io::EventLoop& loop, const std::string& servers, Transport transport)
    : Task(loop) {
  const bool is_tcp = transport == Transport::tcp;
  std::string only_the_hosts_file = "f";  // for ares_getaddrinfo; queries go to servers regardless
  ares_options options{.flags = is_tcp ? ARES_FLAG_USEVC : 0,
                       .timeout = is_tcp ? 500 : 1000,
                       .tries = is_tcp ? 1 : 2,
                       .lookups = only_the_hosts_file.data()};
  options.sock_state_cb_data = this;
  options.sock_state_cb = [](void* self, ares_socket_t fd, int readable, int writable) {
    static_cast<Channel*>(self)->watch(
        fd, (readable != 0 ? EPOLLIN : 0U) | (writable != 0 ? EPOLLOUT : 0U));
  };
  status_ = ares_init_options(&channel_, &options,
                              ARES_OPT_FLAGS | ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES |
                                  ARES_OPT_LOOKUPS | ARES_OPT_SOCK_STATE_CB);
  if (status_ == ARES_SUCCESS && !servers.empty()) {
    status_ = ares_set_servers_ports_csv(channel_, servers.c_str());
  }
}

Channel::~Channel() {
  if (channel_ != nullptr) ares_destroy(channel_);
}

Answers Channel::read_hosts_file(const std::string& name) {
  const auto on_result = [](void* into, int /*status*/, int /*timeouts*/, ares_addrinfo* result) {
    if (result == nullptr) return;
    for (const auto* node = result->nodes; node != nullptr; node = node->ai_next) {
      io::SocketAddress address;
      std::memcpy(address.get(), node->ai_addr,
                  std::min<std::size_t>(node->ai_addrlen, sizeof(address)));
      const IpAddress ip = address.ip();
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

void Channel::send(const std::string& full_name, Query query) {
  if (status_ != ARES_SUCCESS) return deliver(query, {}, status_);
  start_query(channel_, full_name, queries_.emplace_back(std::move(query)));
  wake();
}

void Channel::watch(int fd, std::uint32_t events) {
  sockets_.erase(fd);
  if (events != 0) sockets_.try_emplace(fd, *this).first->second.begin(fd, events);
}

void Channel::run() {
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
