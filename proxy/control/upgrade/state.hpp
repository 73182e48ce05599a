#pragma once

#include <sys/types.h>

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "balancer/backend.hpp"
#include "config/settings.hpp"
#include "net/descriptor.hpp"

namespace evenkeel::proxy::upgrade {

// What a process knows that the one that replaces it must not have to find out again.
struct State {
  struct Backend {
    std::string pool;
    std::string identity;
    std::string address;
    balancer::Health health = balancer::Health::up;
    std::string health_reason;
    bool has_passed_a_check = false;
    std::optional<balancer::Outcome> ejection_cause;
    Time ejected_until;  // both processes read one monotonic clock
  };

  std::vector<Address> listeners;
  std::vector<Descriptor> sockets;  // in the order of the listeners
  std::map<std::string, std::vector<IpAddress>> addresses;
  std::vector<Backend> backends;
  std::map<config::BackendSource::Id, std::vector<config::Backend>> discovered;
  std::map<std::pair<std::string, std::string>, Time> drains;  // by pool and identity: since when
  // How the first process was started. A wrapper at that path hides this from the later ones.
  std::string program;
  std::vector<std::string> arguments;
  pid_t process_group = 0;
};

// All but the sockets. It passes between versions, so a record of an unknown kind is skipped, as
// are fields past the known ones.
std::string encode(const State& state);
State decode(const std::string& text);

}  // namespace evenkeel::proxy::upgrade
