#include "proxy/discovery/srv_watch.hpp"

#include <algorithm>
#include <set>

#include "config/values/endpoint.hpp"
#include "proxy/discovery/dns/name_servers.hpp"
#include "proxy/discovery/dns/search_list.hpp"

namespace evenkeel::proxy {
namespace {

// A weight of zero means "very seldom" beside others, and "all alike" alone (RFC 2782).
std::vector<config::Backend> backends_of(std::vector<dns::SrvRecord> records) {
  std::ranges::sort(records);
  std::erase_if(records, [](const auto& record) {
    return record.port == 0 || !config::host_of(record.target);
  });
  std::set<std::string> identities;
  std::vector<config::Backend> backends;
  std::uint16_t first = UINT16_MAX;
  for (const dns::SrvRecord& record : records) first = std::min(first, record.priority);
  for (const dns::SrvRecord& record : records) {
    const Address address{config::host_of(record.target).value_or(""), record.port};
    if (!identities.insert(address.to_string()).second) continue;
    backends.push_back({.identity = address.to_string(),
                        .address = address,
                        .weight = std::max<std::uint32_t>(record.weight, 1),
                        .written_address = address.to_string(),
                        .priority = static_cast<std::uint16_t>(record.priority - first),
                        .is_srv_target = true});
  }
  return backends;
}

class SrvWatch final : public SourceWatch, public io::Task {
 public:
  SrvWatch(io::EventLoop& loop, const Resolver& resolver, std::string name, OnResult on_result)
      : Task(loop), resolver_(resolver), name_(std::move(name)), on_result_(std::move(on_result)) {
    ask_again();
  }

  void ask_again() override {
    if (!servers_) expire_after({});
  }

 private:
  using Kind = dns::Answer::Kind;
  using Seconds = std::chrono::seconds;

  void expire() override {
    servers_.emplace(*this, resolver_.servers());
    names_ = dns::search_list(name_);
    failure_.clear();
    ask(0);
  }

  void ask(std::size_t index) {
    index_ = index;
    answer_ = {};
    servers_->ask(names_[index], dns::RecordType::srv, answer_);
  }

  // A failure on the name that answered last time does not lead on to another.
  void run() override {
    if (!servers_ || answer_.kind == Kind::pending) return;
    const bool is_source = names_[index_] == source_;
    if (answer_.kind == Kind::failed && (is_source || source_.empty())) failure_ = answer_.reason;
    const bool is_final = answer_.kind == Kind::found || (is_source && !failure_.empty());
    if (!is_final && index_ + 1 < names_.size()) return ask(index_ + 1);
    servers_.reset();
    expire_after(answer_.kind == Kind::found ? take_records() : take_failure());
  }

  // Each of these returns when to ask again.
  Seconds take_records() {
    if (answer_.may_be_partial && now() < needs_tcp_until_) {
      failure_ = "its name server shortens answers by UDP, and does not answer by TCP";
      return take_failure();
    }
    const Seconds ttl = std::clamp(answer_.ttl, dns::shortest_ttl, dns::longest_ttl);
    needs_tcp_until_ = answer_.needed_tcp ? now() + ttl + resolver_.hold() : Time::min();
    source_ = names_[index_];
    missing_since_.reset();
    retry_ = {};
    on_result_({backends_of(std::move(answer_.services))});
    return ttl;
  }

  Seconds take_failure() {
    Result result{.error = failure_};
    if (failure_.empty()) {
      result.error = "the name has no SRV record";
      if (!missing_since_) missing_since_ = now();
      if (now() >= *missing_since_ + resolver_.hold()) result.backends.emplace();
    } else {
      missing_since_.reset();
    }
    on_result_(std::move(result));
    return retry_ = std::clamp(retry_ * 2, dns::shortest_ttl, dns::longest_retry);
  }

  const Resolver& resolver_;
  const std::string name_;
  const OnResult on_result_;
  std::vector<std::string> names_;  // the search list
  std::size_t index_ = 0;
  dns::Answer answer_;
  std::optional<dns::NameServers> servers_;  // while it asks
  std::string failure_;                      // of a name server, in this search
  std::string source_;                       // the full name that last had records
  std::optional<Time> missing_since_;
  Time needs_tcp_until_ = Time::min();
  Seconds retry_{};
};

}  // namespace

std::unique_ptr<SourceWatch> watch_srv(io::EventLoop& loop, const Resolver& resolver,
                                       std::string name, SourceWatch::OnResult on_result) {
  return std::make_unique<SrvWatch>(loop, resolver, std::move(name), std::move(on_result));
}

}  // namespace evenkeel::proxy
