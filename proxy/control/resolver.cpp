#include "proxy/control/resolver.hpp"

#include <ares.h>
#include <fmt/format.h>
#include <sys/epoll.h>

#include <algorithm>
#include <cstring>
#include <optional>
#include <utility>

#include "proxy/io/log.hpp"
#include "proxy/io/socket_address.hpp"

namespace evenkeel::proxy {

using std::chrono::seconds;

// Each lookup has a channel of its own, so it sees resolv.conf as it is now.
class Resolver::Name final : public io::Task {
 public:
  Name(Resolver& resolver, std::string name)
      : Task(resolver.loop_), resolver_(resolver), name_(std::move(name)) {
    look_up();
  }
  ~Name() override { close_channel(); }

  const std::vector<config::IpAddress>& addresses() const { return addresses_; }
  bool was_tried() const { return was_tried_; }

  void look_up() {
    close_channel();
    ares_options options{.timeout = 1000, .tries = 2};
    options.sock_state_cb_data = this;
    options.sock_state_cb = [](void* self, ares_socket_t fd, int readable, int writable) {
      static_cast<Name*>(self)->watch(
          fd, (readable != 0 ? EPOLLIN : 0U) | (writable != 0 ? EPOLLOUT : 0U));
    };
    next_lookup_.reset();
    wake();
    int status = ares_init_options(&channel_, &options,
                                   ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB);
    if (status == ARES_SUCCESS && !resolver_.servers_.empty()) {
      status = ares_set_servers_ports_csv(channel_, resolver_.servers_.c_str());
    }
    if (status != ARES_SUCCESS) return failed(status);
    const ares_addrinfo_hints hints{.ai_flags = ARES_AI_NOSORT, .ai_family = AF_UNSPEC};
    ares_getaddrinfo(channel_, name_.c_str(), nullptr, &hints, on_result, this);
  }

 private:
  static constexpr seconds shortest_ttl{1};
  static constexpr seconds longest_ttl{300};
  static constexpr seconds longest_retry{4};

  static void on_result(void* self, int status, int /*timeouts*/, ares_addrinfo* result) {
    if (status == ARES_SUCCESS && result->nodes != nullptr) {
      static_cast<Name*>(self)->answered(*result);
    } else if (status != ARES_EDESTRUCTION) {
      static_cast<Name*>(self)->failed(status == ARES_SUCCESS ? ARES_ENODATA : status);
    }
    if (result != nullptr) ares_freeaddrinfo(result);
  }

  void answered(const ares_addrinfo& result) {
    std::set<config::IpAddress> found;
    seconds ttl = longest_ttl;
    for (const auto* alias = result.cnames; alias != nullptr; alias = alias->next) {
      ttl = std::min(ttl, seconds(alias->ttl));
    }
    for (const auto* node = result.nodes; node != nullptr; node = node->ai_next) {
      io::SocketAddress address;
      std::memcpy(address.get(), node->ai_addr,
                  std::min<std::size_t>(node->ai_addrlen, sizeof(address)));
      found.insert(address.ip());
      ttl = std::min(ttl, seconds(node->ai_ttl));
    }
    std::vector<config::IpAddress> addresses(found.begin(), found.end());
    std::ranges::sort(addresses, {}, [](const auto& ip) { return std::pair(!ip.is_v4(), ip); });

    ++resolver_.counts_.successes;
    next_lookup_ = now() + std::max(ttl, shortest_ttl);
    was_tried_ = true;
    const bool was_failing = std::exchange(retry_, {}) != seconds::zero();
    if (addresses == addresses_ && !was_failing) return;
    addresses_ = std::move(addresses);
    std::vector<std::string> texts;
    std::ranges::transform(addresses_, std::back_inserter(texts), &config::IpAddress::to_string);
    log::info("{} resolves to {}", name_, fmt::join(texts, ", "));
    resolver_.on_news_();
  }

  void failed(int status) {
    ++resolver_.counts_.failures;
    if (retry_ == seconds::zero()) {
      log::warning("cannot resolve {}: {}; {}", name_, ares_strerror(status),
                   addresses_.empty() ? "trying again" : "keeping its last addresses");
    }
    retry_ = std::clamp(retry_ * 2, shortest_ttl, longest_retry);
    next_lookup_ = now() + retry_;
    if (!std::exchange(was_tried_, true)) resolver_.on_news_();
  }

  void watch(int fd, std::uint32_t events) {
    sockets_.erase(fd);
    if (events != 0) sockets_.try_emplace(fd, *this).first->second.begin(fd, events);
  }

  void run() override {
    if (!next_lookup_) process();
    if (next_lookup_) {
      close_channel();
      return expire_at(*next_lookup_);
    }
    timeval longest{.tv_sec = 1};
    timeval room{};
    const timeval& wait = *ares_timeout(channel_, &longest, &room);
    expire_after(seconds(wait.tv_sec) + std::chrono::microseconds(wait.tv_usec));
  }

  void process() {
    std::map<int, std::uint32_t> ready;  // apart from the watches, which end as sockets close
    for (auto& [fd, watch] : sockets_) ready[fd] = std::exchange(watch.events, 0);
    for (const auto& [fd, events] : ready) {
      ares_process_fd(channel_, (events & ~EPOLLOUT) != 0 ? fd : ARES_SOCKET_BAD,
                      (events & EPOLLOUT) != 0 ? fd : ARES_SOCKET_BAD);
    }
    ares_process_fd(channel_, ARES_SOCKET_BAD, ARES_SOCKET_BAD);  // timeouts
  }

  void expire() override {
    if (next_lookup_) look_up();
    wake();
  }

  void close_channel() {
    if (channel_ != nullptr) ares_destroy(std::exchange(channel_, nullptr));
  }

  Resolver& resolver_;
  const std::string name_;
  std::vector<config::IpAddress> addresses_;
  ares_channel channel_ = nullptr;
  std::map<int, io::Watch> sockets_;
  std::optional<Time> next_lookup_;  // absent while one is under way
  seconds retry_{};                  // zero unless the last lookup failed
  bool was_tried_ = false;
};

Resolver::Resolver(io::EventLoop& loop, std::function<void()> on_news)
    : loop_(loop), on_news_(std::move(on_news)) {
  ares_library_init(ARES_LIB_INIT_ALL);
}

Resolver::~Resolver() {
  names_.clear();
  ares_library_cleanup();
}

void Resolver::follow(const std::set<std::string>& names,
                      const std::vector<config::Address>& servers) {
  std::string list;
  for (const config::Address& server : servers) {
    list.append(list.empty() ? "" : ",").append(server.to_string());
  }
  const bool servers_changed = std::exchange(servers_, list) != list;
  std::erase_if(names_, [&](const auto& entry) { return !names.contains(entry.first); });
  for (const std::string& name : names) {
    std::unique_ptr<Name>& entry = names_[name];
    if (!entry) {
      entry = std::make_unique<Name>(*this, name);
    } else if (servers_changed) {
      entry->look_up();
    }
  }
}

const std::vector<config::IpAddress>& Resolver::addresses(const std::string& name) const {
  return names_.at(name)->addresses();
}

bool Resolver::has_tried_all() const {
  return std::ranges::all_of(names_, [](const auto& entry) { return entry.second->was_tried(); });
}

}  // namespace evenkeel::proxy
