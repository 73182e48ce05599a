#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include "balancer/time.hpp"
#include "net/descriptor.hpp"

namespace evenkeel::proxy::log {

// Where a log goes: a file, or a pipe, socket or terminal that another log may share. A line is
// begun only when there is room for it, so neither another writer nor the exit tears it.
class File {
 public:
  // Asked now and then while there is no room: whether to go on waiting.
  using MayWait = std::function<bool(Duration waited)>;

  File() = default;
  // "stdout", "stderr" or a path. If that fails the file is false, and errno says why.
  explicit File(const std::string& path);

  explicit operator bool() const { return static_cast<bool>(descriptor_); }

  // Takes from `lines` what it has written. Returns 0 if that is all of them, or else an errno.
  int write(std::string_view& lines, const MayWait& may_wait);

 private:
  std::string_view next_piece(std::string_view lines) const;
  bool has_room(std::size_t bytes) const;
  int write_whole(std::string_view& lines, std::size_t bytes, const MayWait& may_wait);

  Descriptor descriptor_;
  bool is_regular_ = false;
  bool in_mid_line_ = false;          // a full disk took part of a line
  std::shared_ptr<std::mutex> turn_;  // shared by the logs that go to one place
};

}  // namespace evenkeel::proxy::log
