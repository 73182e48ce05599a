#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <string_view>

#include "balancer/time.hpp"
#include "proxy/io/log_file.hpp"

namespace evenkeel::proxy::log {

// A bounded queue of lines, and a thread that writes them to a file. No call waits for the file.
// A line that finds the queue full, or that the file refuses, is dropped and counted.
class Writer {
 public:
  using DropCount = std::shared_ptr<std::atomic<std::uint64_t>>;

  struct Options {
    std::size_t queue_bytes = 0;
    Duration batch_time{};  // the pause between two writes
    DropCount dropped;
    std::function<void(int error)> on_error;  // called on the writer's thread
  };

  Writer(File file, Options options);
  Writer(const Writer&) = delete;
  // The thread goes on until the queue is empty, or the file has taken nothing for a second.
  ~Writer();

  // The line ends in a newline. Returns false if it was dropped.
  bool add(std::string_view line);
  // The thread writes what is queued, then calls `open` and changes to its file, if it gives one.
  void change_file(std::function<File()> open);

 private:
  class Queue;
  struct Exit;

  std::shared_ptr<Queue> queue_;  // shared with the thread, which a hung disk may strand
};

}  // namespace evenkeel::proxy::log
