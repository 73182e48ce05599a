#include "proxy/control/upgrade/inheritance.hpp"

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

void take_record(const Record& record, Inheritance& into) {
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
    if (const auto ip = config::IpAddress::parse(record.at(2))) {
      into.addresses[record.at(1)].push_back(*ip);
    }
  } else if (kind == "backend") {
    into.backends.push_back({record.at(1), record.at(2), record.at(3),
                             value_of(healths, record.at(4)), record.at(5),
                             record.at(6) == "passed"});
  } else if (kind == "ejected" && !into.backends.empty()) {
    into.backends.back().ejection_cause = value_of(causes, record.at(1));
    into.backends.back().ejected_until = Time(std::chrono::milliseconds(std::stoll(record.at(2))));
  }
}

}  // namespace

std::string encode(const Inheritance& inheritance) {
  std::ostringstream out;
  write_record(out, {"process", inheritance.program, std::to_string(inheritance.process_group)});
  for (const std::string& word : inheritance.arguments) write_record(out, {"argument", word});
  for (const config::Address& address : inheritance.listeners) {
    write_record(out, {"listener", address.host, std::to_string(address.port), address.path});
  }
  for (const auto& [name, ips] : inheritance.addresses) {
    for (const config::IpAddress& ip : ips) write_record(out, {"address", name, ip.to_string()});
  }
  for (const Inheritance::Backend& backend : inheritance.backends) {
    write_record(out, {"backend", backend.pool, backend.identity, backend.address,
                       word_for(healths, backend.health), backend.health_reason,
                       backend.has_passed_a_check ? "passed" : ""});
    if (!backend.ejection_cause) continue;
    const auto until =
        std::chrono::floor<std::chrono::milliseconds>(backend.ejected_until.time_since_epoch());
    write_record(
        out, {"ejected", word_for(causes, *backend.ejection_cause), std::to_string(until.count())});
  }
  return out.str();
}

Inheritance decode(const std::string& text) {
  Inheritance inheritance;
  std::istringstream in(text);
  for (std::size_t size = 0; in >> size;) {
    Record record;
    for (std::string field; record.size() < size && in >> std::quoted(field);) {
      record.push_back(field);
    }
    take_record(record, inheritance);
  }
  return inheritance;
}

}  // namespace evenkeel::proxy::upgrade
