#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "net/descriptor.hpp"

// The conversation of an upgrade, on a socket pair that keeps the bounds of messages:
//
//   new: hello        it has loaded the file
//   old: state        with a descriptor of the encoded State
//   old: sockets ...  with the listening sockets, as many messages as they need
//   new: serving PID  its workers accept
//   old closes        it has stopped accepting, and has named its successor
namespace evenkeel::proxy::upgrade {

// In the new process's environment: the number of its end of the pair.
inline constexpr const char* link_variable = "EVENKEEL_UPGRADE_FD";
// How long either process waits for the other.
inline constexpr int handover_timeout_seconds = 10;
inline constexpr std::size_t most_descriptors_in_a_message = 250;  // the kernel takes 253

struct Message {
  std::string text;  // empty: the other process has closed its end
  std::vector<Descriptor> descriptors;
};

// Neither blocks.
bool send(const Descriptor& link, std::string_view text, std::span<const Descriptor> attached = {});
std::optional<Message> receive(const Descriptor& link);

}  // namespace evenkeel::proxy::upgrade
