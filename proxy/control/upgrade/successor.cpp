#include "proxy/control/upgrade/successor.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/auxv.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <array>
#include <csignal>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <system_error>

#include "config/text.hpp"
#include "proxy/control/upgrade/link.hpp"
#include "proxy/io/log.hpp"

namespace evenkeel::proxy::upgrade {
namespace {

constexpr Duration reaping_interval = std::chrono::milliseconds(20);

std::vector<char*> pointers_to(std::vector<std::string>& texts) {
  std::vector<char*> pointers;
  pointers.reserve(texts.size() + 1);
  for (std::string& text : texts) pointers.push_back(text.data());
  pointers.push_back(nullptr);
  return pointers;
}

// The child inherits our blocked signals, so none can end it before it is ready for them. It gets
// only the descriptors that we were given, since libraries open some without close-on-exec.
// Until it serves it has a process group of its own, so that all of a wrapper can be killed.
pid_t spawn(Command command, const Descriptor& link) {
  const int childs_link = *command.descriptors.rbegin() + 1;
  const std::string assignment = std::string(link_variable) + '=';
  std::vector<std::string> environment{assignment + std::to_string(childs_link)};
  for (char** entry = environ; *entry != nullptr; ++entry) {
    if (!std::string_view(*entry).starts_with(assignment)) environment.emplace_back(*entry);
  }
  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  ::posix_spawn_file_actions_adddup2(&actions, link.get(), childs_link);
  ::posix_spawn_file_actions_addclosefrom_np(&actions, childs_link + 1);
  for (int fd = 0; fd < childs_link; ++fd) {
    if (!command.descriptors.contains(fd)) ::posix_spawn_file_actions_addclose(&actions, fd);
  }
  posix_spawnattr_t attributes;
  ::posix_spawnattr_init(&attributes);
  ::posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);
  pid_t child = 0;
  const int error =
      ::posix_spawn(&child, command.path.c_str(), &actions, &attributes,
                    pointers_to(command.arguments).data(), pointers_to(environment).data());
  ::posix_spawnattr_destroy(&attributes);
  ::posix_spawn_file_actions_destroy(&actions);
  if (error != 0) throw std::system_error(error, std::generic_category());
  return child;
}

void kill_with_its_group(pid_t child) {
  ::kill(-child, SIGKILL);
  ::kill(child, SIGKILL);  // it may just have left
}

std::string describe_exit(int status) {
  if (WIFSIGNALED(status)) return fmt::format("it was ended by signal {}", WTERMSIG(status));
  return fmt::format("it exited with {} before it served", WEXITSTATUS(status));
}

}  // namespace

Command Command::of_this_process() {
  std::error_code ignored;
  // NOLINTNEXTLINE(performance-no-int-to-ptr): that is how the kernel passes it
  const auto* executed = reinterpret_cast<const char*>(::getauxval(AT_EXECFN));
  Command command{.path = std::filesystem::absolute(executed, ignored)};
  command.descriptors = {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO};
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd", ignored)) {
    const int fd = std::stoi(entry.path().filename());
    if (::fcntl(fd, F_GETFD) == 0) command.descriptors.insert(fd);
  }
  std::ifstream words("/proc/self/cmdline");
  for (std::string word; std::getline(words, word, '\0');) command.arguments.push_back(word);
  return command;
}

void reap_child(Reaping reaping) {
  siginfo_t ended{};
  if (::waitid(P_ALL, 0, &ended, WEXITED | WNOHANG | WNOWAIT) != 0 || ended.si_pid == 0) return;
  const bool has_failed = ended.si_code != CLD_EXITED || ended.si_status != 0;
  if (reaping == Reaping::always || !has_failed) ::waitpid(ended.si_pid, nullptr, WNOHANG);
}

Successor::Successor(io::EventLoop& loop, const Command& command, Events events)
    : Task(loop),
      events_(std::move(events)),
      deadline_(now() + std::chrono::seconds(handover_timeout_seconds)) {
  std::array<int, 2> ends{-1, -1};
  ::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data());
  link_ = Descriptor(ends[0]);
  const Descriptor other_end(ends[1]);
  if (!link_ || !watch_.begin(link_.get(), EPOLLIN)) {
    throw std::system_error(errno, std::generic_category());
  }
  child_ = spawn(command, other_end);
  expire_after(reaping_interval);
}

Successor::~Successor() {
  if (child_ != 0) kill_with_its_group(child_);
}

void Successor::run() {
  const std::optional<Message> message = receive(link_);
  if (!message || !failure_.empty()) return;
  constexpr std::string_view serving = "serving ";
  if (message->text.empty()) {
    watch_.end();  // its exit status will say why
  } else if (message->text == "hello") {
    if (!send_state()) kill("the sockets could not be handed over: " + log::reason(errno));
  } else if (message->text.starts_with(serving)) {
    // Its own word, since the program at our path may be a wrapper that stays.
    const auto pid = config::parse_digits(message->text.substr(serving.size()));
    const pid_t child = std::exchange(child_, 0);
    watch_.end();
    never_expire();
    events_.on_serving(pid ? static_cast<pid_t>(*pid) : child);
  }
}

bool Successor::send_state() {
  const State state = events_.on_hello();
  const std::string text = encode(state);
  const Descriptor file(::memfd_create("evenkeel-state", MFD_CLOEXEC));
  if (!file || ::write(file.get(), text.data(), text.size()) != std::ssize(text) ||
      !send(link_, "state", {&file, 1})) {
    return false;
  }
  for (std::span rest = state.sockets; !rest.empty();) {
    const std::size_t count = std::min(rest.size(), most_descriptors_in_a_message);
    if (!send(link_, "sockets", rest.first(count))) return false;
    rest = rest.subspan(count);
  }
  return true;
}

void Successor::kill(std::string why) {
  failure_ = std::move(why);
  watch_.end();
  kill_with_its_group(child_);
}

// A child that cannot even be killed is left behind, after as long again.
void Successor::expire() {
  int status = 0;
  const bool has_ended = ::waitpid(child_, &status, WNOHANG) != 0;
  if (has_ended || now() >= deadline_ + std::chrono::seconds(handover_timeout_seconds)) {
    child_ = 0;
    const auto on_failure = std::move(events_.on_failure);
    return on_failure(failure_.empty() ? describe_exit(status) : std::string(failure_));
  }
  if (failure_.empty() && now() >= deadline_) {
    kill(fmt::format("it did not serve within {} s, and was killed", handover_timeout_seconds));
  }
  expire_after(reaping_interval);
}

}  // namespace evenkeel::proxy::upgrade
