#include "proxy/control/signals.hpp"

#include <sys/epoll.h>
#include <sys/signalfd.h>

#include <csignal>
#include <system_error>

namespace evenkeel::proxy {
namespace {

sigset_t ours() {
  sigset_t set;
  sigemptyset(&set);
  for (const int number : {SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2}) sigaddset(&set, number);
  return set;
}

}  // namespace

void Signals::hold() {
  const sigset_t set = ours();
  ::pthread_sigmask(SIG_BLOCK, &set, nullptr);
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);  // an access log past its size limit is a failed write
}

Signals::Signals(io::EventLoop& loop, std::function<void(int)> on_signal)
    : Task(loop), on_signal_(std::move(on_signal)) {
  const sigset_t set = ours();
  descriptor_ = Descriptor(::signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC));
  if (!descriptor_ || !watch_.begin(descriptor_.get(), EPOLLIN)) {
    throw std::system_error(errno, std::generic_category(), "cannot watch for signals");
  }
}

void Signals::run() {
  signalfd_siginfo signal{};
  if (::read(descriptor_.get(), &signal, sizeof(signal)) == sizeof(signal)) {
    on_signal_(static_cast<int>(signal.ssi_signo));
  }
}

}  // namespace evenkeel::proxy
