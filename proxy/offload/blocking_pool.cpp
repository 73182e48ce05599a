#include "proxy/offload/blocking_pool.hpp"

#include <boost/asio/post.hpp>
#include <boost/asio/thread_pool.hpp>
#include <unistd.h>

#include <algorithm>
#include <deque>
#include <map>
#include <mutex>
#include <thread>

namespace evenkeel::proxy::offload {
namespace {

constexpr Duration job_timeout = std::chrono::seconds(30);

class FairQueue {
 public:
  struct Limits {
    unsigned threads;
    unsigned threads_for_a_source;
    std::size_t waiting_for_a_source;
    std::size_t waiting;
    int niceness;  // above the process's own
  };

  explicit FairQueue(const Limits& limits) : limits_(limits), threads_(limits.threads) {}

  bool submit(std::uint64_t key, std::function<void()> work) {
    const std::lock_guard lock(mutex_);
    if (waiting_ >= limits_.waiting) return false;
    Source& source = sources_[key];
    if (source.waiting.size() >= limits_.waiting_for_a_source) return false;
    source.waiting.push_back(std::move(work));
    ++waiting_;
    if (busy_threads_ < limits_.threads && source.running < limits_.threads_for_a_source) {
      ++busy_threads_;
      boost::asio::post(threads_, [this] { work_until_idle(); });
    }
    return true;
  }

 private:
  struct Source {
    std::deque<std::function<void()>> waiting;
    unsigned running = 0;
  };
  using Sources = std::map<std::uint64_t, Source>;

  Sources::iterator next_in_turn() {
    auto source = sources_.upper_bound(last_served_);
    for (std::size_t seen = 0; seen < sources_.size(); ++seen, ++source) {
      if (source == sources_.end()) source = sources_.begin();
      if (!source->second.waiting.empty() && source->second.running < limits_.threads_for_a_source)
        return source;
    }
    return sources_.end();
  }

  void work_until_idle() {
    // On Linux a nice value is a thread's own.
    [[maybe_unused]] thread_local const int niceness = ::nice(limits_.niceness);
    std::unique_lock lock(mutex_);
    for (auto next = next_in_turn(); next != sources_.end(); next = next_in_turn()) {
      last_served_ = next->first;
      Source& source = next->second;
      std::function<void()> work = std::move(source.waiting.front());
      source.waiting.pop_front();
      --waiting_;
      ++source.running;
      lock.unlock();
      work();
      work = nullptr;  // it may close a file
      lock.lock();
      if (--source.running == 0 && source.waiting.empty()) sources_.erase(next);
    }
    --busy_threads_;
  }

  const Limits limits_;
  std::mutex mutex_;
  Sources sources_;
  std::uint64_t last_served_ = 0;
  std::size_t waiting_ = 0;
  unsigned busy_threads_ = 0;
  boost::asio::thread_pool threads_;
};

// Neither is ever destroyed, so a disk that hangs cannot keep the process from exiting.
FairQueue& queue_for(Work kind) {
  if (kind == Work::disk) {
    static auto* const disk = new FairQueue({.threads = 16,
                                             .threads_for_a_source = 4,
                                             .waiting_for_a_source = 8192,
                                             .waiting = 32768,
                                             .niceness = 0});
    return *disk;
  }
  static const unsigned threads = std::clamp(std::thread::hardware_concurrency() / 4, 1U, 4U);
  static auto* const hashing = new FairQueue({.threads = threads,
                                              .threads_for_a_source = threads,
                                              .waiting_for_a_source = 256,
                                              .waiting = 2048,
                                              .niceness = 10});
  return *hashing;
}

}  // namespace

bool submit(Work kind, std::uint64_t source, std::function<void()> work) {
  try {
    return queue_for(kind).submit(source, std::move(work));
  } catch (const std::exception&) {  // the process may start no more threads
    return false;
  }
}

// Brings the end of the work, or of the wait for it, to the loop.
class Job::Waiter final : public io::Task, public io::PostedCallback {
 public:
  explicit Waiter(io::Task& woken) : Task(woken.loop()), woken_(woken) {
    expire_after(job_timeout);
  }
  ~Waiter() override { loop().recall(*this); }

  bool is_late() const { return is_late_; }

 private:
  void perform() override { woken_.wake(); }
  void run() override {}
  void expire() override {
    is_late_ = true;
    woken_.wake();
  }

  io::Task& woken_;
  bool is_late_ = false;
};

struct Job::Shared {
  void end(Status result) {
    const std::lock_guard lock(mutex);
    status = result;
    if (waiter != nullptr) waiter->loop().post(*waiter);
  }

  std::atomic<Status> status{Status::running};  // `idle` once it is abandoned
  std::mutex mutex;
  Waiter* waiter = nullptr;
};

Job::Job() = default;
Job::~Job() { abandon(); }

void Job::start(Work kind, std::uint64_t source, io::Task* woken, std::function<void()> work) {
  abandon();
  shared_ = std::make_shared<Shared>();
  if (woken != nullptr) waiter_ = std::make_unique<Waiter>(*woken);
  shared_->waiter = waiter_.get();
  const bool is_queued = submit(kind, source, [shared = shared_, work = std::move(work)] {
    if (shared->status != Status::running) return;
    work();
    shared->end(Status::done);
  });
  if (!is_queued) shared_->end(Status::failed);
}

Job::Status Job::poll() {
  if (!shared_) return Status::idle;
  Status status = shared_->status;
  if (status == Status::running && waiter_ && waiter_->is_late()) status = Status::failed;
  if (status != Status::running) abandon();
  return status;
}

void Job::abandon() {
  if (!shared_) return;
  {
    const std::lock_guard lock(shared_->mutex);
    shared_->status = Status::idle;
    shared_->waiter = nullptr;
  }
  waiter_.reset();
  shared_.reset();
}

}  // namespace evenkeel::proxy::offload
