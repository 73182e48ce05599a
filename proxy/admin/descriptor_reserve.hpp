#pragma once

#include <fcntl.h>
#include <sys/eventfd.h>

#include <vector>

#include "net/descriptor.hpp"

namespace evenkeel::proxy::admin {

// Descriptors that are held for the admin listener, so that it can accept when the process has no
// others left. For one thread.
class DescriptorReserve {
 public:
  DescriptorReserve() { refill(); }

  void refill() {
    while (held_.size() < wanted) {
      Descriptor next(::eventfd(0, EFD_CLOEXEC));
      if (!next) return;
      held_.push_back(std::move(next));
    }
  }

  // Frees one for the next to ask. Returns false if there is none.
  bool release() {
    if (held_.size() <= 1) return false;
    held_.pop_back();
    return true;
  }

  // Closes it. If one is lacking its number stays taken, so that no worker can get it meanwhile.
  void close(Descriptor used) {
    if (held_.empty() || held_.size() >= wanted) return;
    if (::dup3(held_.front().get(), used.get(), O_CLOEXEC) >= 0) held_.push_back(std::move(used));
  }

 private:
  static constexpr std::size_t wanted = 5;  // the first is only ever copied

  std::vector<Descriptor> held_;
};

}  // namespace evenkeel::proxy::admin
