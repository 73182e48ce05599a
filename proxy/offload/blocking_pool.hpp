#pragma once

#include <cstdint>
#include <functional>
#include <memory>

#include "proxy/io/event_loop.hpp"

// The threads for all work that would block a loop. None is started before there is some.
namespace evenkeel::proxy::offload {

// Each kind has threads and a bounded queue of its own, so that one cannot hold up the other.
enum class Work : std::uint8_t { hashing, disk };

// From any thread. Returns false, and does nothing, if the queue is full. Sources, such as clients
// or folders, take turns, and none can fill the queue alone.
bool submit(Work kind, std::uint64_t source, std::function<void()> work);

// One piece of work at a time, for a task of a loop. Ending it abandons the work, which may be
// running: so the work must share ownership of all that it touches.
class Job {
 public:
  enum class Status : std::uint8_t {
    idle,
    running,
    done,
    failed,  // the queue was full, or the work took too long
  };

  Job();
  ~Job();

  // `woken` is woken when the status changes. It is null where a test polls.
  void start(Work kind, std::uint64_t source, io::Task* woken, std::function<void()> work);
  // Gives `done` or `failed` once, and is idle after that.
  Status poll();
  bool is_idle() const { return shared_ == nullptr; }

 private:
  struct Shared;
  class Waiter;

  void abandon();

  std::shared_ptr<Shared> shared_;
  std::unique_ptr<Waiter> waiter_;
};

}  // namespace evenkeel::proxy::offload
