#pragma once

#include <span>

#include "net/descriptor.hpp"

namespace evenkeel::proxy::io {

// What splice() moves bytes through, from one socket to another with no copy. A worker has one,
// and each use leaves it empty.
class Pipe {
 public:
  // In effect 256 slots, each for a packet or a page.
  static constexpr std::size_t capacity = std::size_t{1} << 20U;

  Pipe();

  // False if the kernel would give no pipe large enough to be worth using.
  explicit operator bool() const { return static_cast<bool>(inlet_); }
  int inlet() const { return inlet_.get(); }
  int outlet() const { return outlet_.get(); }

  // Reads bytes that are known to be there.
  void take(std::span<char> into) const;

 private:
  Descriptor inlet_;
  Descriptor outlet_;
};

}  // namespace evenkeel::proxy::io
