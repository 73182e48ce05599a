#include "proxy/io/pipe.hpp"

#include <fcntl.h>

#include <array>
#include <cerrno>
#include <system_error>

namespace evenkeel::proxy::io {

Pipe::Pipe() {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_NONBLOCK | O_CLOEXEC) != 0) return;
  outlet_ = Descriptor(ends[0]);
  inlet_ = Descriptor(ends[1]);
  if (::fcntl(inlet(), F_SETPIPE_SZ, static_cast<int>(capacity)) < 0) inlet_ = {};
}

void Pipe::take(std::span<char> into) const {
  if (::read(outlet(), into.data(), into.size()) != std::ssize(into)) {
    // What is left would reach another client.
    throw std::system_error(errno, std::generic_category(), "cannot empty a worker's pipe");
  }
}

}  // namespace evenkeel::proxy::io
