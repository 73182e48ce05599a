#include "proxy/control/upgrade/state.hpp"

#include <algorithm>
#include <array>
#include <iomanip>
#include <sstream>

namespace evenkeel::proxy::upgrade {
namespace {

using balancer::Health;
using balancer::Outcome;
using Record = std::vector<std::string>;

template <typename Value>
using Word = std::pair<Value, std::string_view>;

constexpr std::array<Word<Health>, 3> healths{
    {{Health::up, "up"}, {Health::pending, "pending"}, {Health::down, "down"}}};
constexpr std::array<Word<Outcome>, 5> causes{{{Outcome::server_error, "server_error"},
                                               {Outcome::connect_failed, "connect_failed"},
                                               {Outcome::reset, "reset"},
                                               {Outcome::timeout, "timeout"},
                                               {Outcome::abandoned, "abandoned"}}};

constexpr std::array<Word<config::BackendSource::Kind>, 3> source_kinds{
    {{config::BackendSource::Kind::file, "file"},
     {config::BackendSource::Kind::srv, "srv"},
     {config::BackendSource::Kind::kubernetes, "kubernetes"}}};

// In both directions, what a table lacks becomes its first entry.
template <typename Value, std::size_t size>
std::string word_for(const std::array<Word<Value>, size>& words, Value value) {
  const auto found = std::ranges::find(words, value, &Word<Value>::first);
  return std::string((found != words.end() ? *found : words.front()).second);
}

template <typename Value, std::size_t size>
Value value_of(const std::array<Word<Value>, size>& words, std::string_view word) {
  const auto found = std::ranges::find(words, word, &Word<Value>::second);
  return (found != words.end() ? *found : words.front()).first;
}

void write_record(std::ostream& out, const Record& record) {
  out << record.size();
  for (const std::string& field : record) out << ' ' << std::quoted(field);
  out << '\n';
}

std::string milliseconds_of(Time time) {
  return std::to_string(
      std::chrono::floor<std::chrono::milliseconds>(time.time_since_epoch()).count());
}

Time time_of(const std::string& field) {
  return Time(std::chrono::milliseconds(std::stoll(field)));
}

void take_discovered(const Record& record, State& into) {
  const config::BackendSource::Id id{value_of(source_kinds, record.at(1)), record.at(2),
                                     record.at(3), record.at(4)};
  const Address address{record.at(6), static_cast<std::uint16_t>(std::stoul(record.at(7)))};
  into.discovered[id].push_back({.identity = record.at(5),
                                 .address = address,
                                 .weight = static_cast<std::uint32_t>(std::stoul(record.at(8))),
                                 .written_address = address.to_string(),
                                 .priority = static_cast<std::uint16_t>(std::stoul(record.at(9))),
                                 .is_srv_target = id.kind == config::BackendSource::Kind::srv,
                                 .is_terminating = record.at(10) == "terminating"});
}

void take_record(const Record& record, State& into) {
  const std::string& kind = record.at(0);
  if (kind == "process") {
    into.program = record.at(1);
    into.process_group = std::stoi(record.at(2));
  } else if (kind == "argument") {
    into.arguments.push_back(record.at(1));
  } else if (kind == "listener") {
    into.listeners.push_back(
        {record.at(1), static_cast<std::uint16_t>(std::stoul(record.at(2))), record.at(3)});
  } else if (kind == "address") {
    if (const auto ip = IpAddress::parse(record.at(2))) {
      into.addresses[record.at(1)].push_back(*ip);
    }
  } else if (kind == "backend") {
    into.backends.push_back({record.at(1), record.at(2), record.at(3),
                             value_of(healths, record.at(4)), record.at(5),
                             record.at(6) == "passed"});
  } else if (kind == "ejected" && !into.backends.empty()) {
    into.backends.back().ejection_cause = value_of(causes, record.at(1));
    into.backends.back().ejected_until = time_of(record.at(2));
  } else if (kind == "discovered") {
    take_discovered(record, into);
  } else if (kind == "drain") {
    into.drains[{record.at(1), record.at(2)}] = time_of(record.at(3));
  }
}

}  // namespace

std::string encode(const State& state) {
  std::ostringstream out;
  write_record(out, {"process", state.program, std::to_string(state.process_group)});
  for (const std::string& word : state.arguments) write_record(out, {"argument", word});
  for (const Address& address : state.listeners) {
    write_record(out, {"listener", address.host, std::to_string(address.port), address.path});
  }
  for (const auto& [name, ips] : state.addresses) {
    for (const IpAddress& ip : ips) write_record(out, {"address", name, ip.to_string()});
  }
  for (const State::Backend& backend : state.backends) {
    write_record(out, {"backend", backend.pool, backend.identity, backend.address,
                       word_for(healths, backend.health), backend.health_reason,
                       backend.has_passed_a_check ? "passed" : ""});
    if (!backend.ejection_cause) continue;
    write_record(out, {"ejected", word_for(causes, *backend.ejection_cause),
                       milliseconds_of(backend.ejected_until)});
  }
  for (const auto& [id, backends] : state.discovered) {
    for (const config::Backend& each : backends) {
      write_record(out, {"discovered", word_for(source_kinds, id.kind), id.name, id.namespace_name,
                         id.port, each.identity, each.address.host,
                         std::to_string(each.address.port), std::to_string(each.weight),
                         std::to_string(each.priority), each.is_terminating ? "terminating" : ""});
    }
  }
  for (const auto& [key, since] : state.drains) {
    write_record(out, {"drain", key.first, key.second, milliseconds_of(since)});
  }
  return out.str();
}

State decode(const std::string& text) {
  State state;
  std::istringstream in(text);
  for (std::size_t size = 0; in >> size;) {
    Record record;
    for (std::string field; record.size() < size && in >> std::quoted(field);) {
      record.push_back(field);
    }
    take_record(record, state);
  }
  return state;
}

}  // namespace evenkeel::proxy::upgrade
