#include "proxy/control/upgrade/predecessor.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <cstdlib>
#include <stdexcept>

#include "config/text.hpp"
#include "proxy/control/upgrade/link.hpp"

namespace evenkeel::proxy::upgrade {
namespace {

std::vector<Descriptor> await_descriptors(const Descriptor& link) {
  pollfd source{link.get(), POLLIN, 0};
  ::poll(&source, 1, handover_timeout_seconds * 1000);
  std::optional<Message> message = receive(link);
  if (!message || message->descriptors.empty()) {
    throw std::runtime_error("the process that is being upgraded did not hand over its sockets");
  }
  return std::move(message->descriptors);
}

std::string read_whole(const Descriptor& file) {
  struct stat status{};
  ::fstat(file.get(), &status);
  std::string text(static_cast<std::size_t>(status.st_size), '\0');
  if (::pread(file.get(), text.data(), text.size(), 0) != status.st_size) {
    throw std::runtime_error("cannot read the state of the process that is being upgraded");
  }
  return text;
}

}  // namespace

std::unique_ptr<Predecessor> Predecessor::find(io::EventLoop& loop) {
  const char* text = std::getenv(link_variable);  // NOLINT(concurrency-mt-unsafe): none is set
  const auto number = config::parse_digits(text != nullptr ? text : "");
  if (!number) return nullptr;
  const int fd = static_cast<int>(*number);
  int type = 0;
  socklen_t size = sizeof(type);
  if (::getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &size) != 0 || type != SOCK_SEQPACKET) {
    return nullptr;
  }
  ::fcntl(fd, F_SETFD, FD_CLOEXEC);
  return std::make_unique<Predecessor>(loop, Descriptor(fd));
}

State Predecessor::receive_state() {
  send(link_, "hello");
  State state = decode(read_whole(await_descriptors(link_).front()));
  while (state.sockets.size() < state.listeners.size()) {
    std::ranges::move(await_descriptors(link_), std::back_inserter(state.sockets));
  }
  process_group_ = state.process_group;
  return state;
}

void Predecessor::announce_serving(std::function<void()> on_stepped_down) {
  on_stepped_down_ = std::move(on_stepped_down);
  if (process_group_ != 0) ::setpgid(0, process_group_);  // where Ctrl-C reaches us
  send(link_, "serving " + std::to_string(::getpid()));
  watch_.begin(link_.get(), EPOLLIN);
  expire_after(std::chrono::seconds(handover_timeout_seconds));
}

void Predecessor::run() {
  const std::optional<Message> message = receive(link_);
  if (message && message->text.empty()) expire();
}

void Predecessor::expire() {
  watch_.end();
  never_expire();
  link_ = {};
  if (const auto on_stepped_down = std::exchange(on_stepped_down_, {})) on_stepped_down();
}

}  // namespace evenkeel::proxy::upgrade
