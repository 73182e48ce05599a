#include "proxy/io/event_loop.hpp"

#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <system_error>
#include <thread>

#include "proxy/io/batch.hpp"

namespace evenkeel::proxy::io {
namespace {

int checked(int result) {
  if (result >= 0) return result;
  throw std::system_error(errno, std::generic_category(), "cannot make an event loop");
}

// Owns itself while it waits.
class PostedFunction final : public PostedCallback {
 public:
  explicit PostedFunction(std::function<void()> work) : work_(std::move(work)) {}

 private:
  void perform() override { std::unique_ptr<PostedFunction>(this)->work_(); }
  void discard() override { delete this; }

  std::function<void()> work_;
};

}  // namespace

bool Watch::begin(int fd, std::uint32_t wanted) {
  end();
  epoll_event event{.events = wanted, .data = {.ptr = this}};
  if (::epoll_ctl(loop_.epoll_.get(), EPOLL_CTL_ADD, fd, &event) == 0) fd_ = fd;
  return fd_ >= 0;
}

void Watch::end() {
  if (fd_ >= 0) ::epoll_ctl(loop_.epoll_.get(), EPOLL_CTL_DEL, std::exchange(fd_, -1), nullptr);
}

EventLoop::EventLoop()
    : epoll_(checked(::epoll_create1(EPOLL_CLOEXEC))),
      eventfd_(checked(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK))),
      batch_(std::make_unique<Batch>()) {
  epoll_event event{.events = EPOLLIN | EPOLLET,
                    .data = {.ptr = nullptr}};  // each write is an edge
  checked(::epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, eventfd_.get(), &event));
}

EventLoop::~EventLoop() {
  posted_.clear_and_dispose([](PostedCallback* callback) { callback->discard(); });
}

void EventLoop::run() {
  while (!stopped_) {
    let_events_gather();
    collect_events();
    run_posted();
    expire_tasks();
    run_tasks();
  }
}

void EventLoop::post(std::function<void()> work) { post(*new PostedFunction(std::move(work))); }

void EventLoop::post(PostedCallback& callback) {
  std::unique_lock lock(posting_);
  if (callback.posted_hook_.is_linked()) return;
  posted_.push_back(callback);
  const bool was_signalled = any_posted_.exchange(true);
  lock.unlock();
  if (!was_signalled) ::eventfd_write(eventfd_.get(), 1);
}

void EventLoop::recall(PostedCallback& callback) {
  const std::lock_guard lock(posting_);
  callback.posted_hook_.unlink();
}

void EventLoop::set_alarm(Task& task) {
  task.alarm_hook_.unlink();
  task.alarm_ = task.deadline_;
  if (!task.unsorted_hook_.is_linked()) unsorted_.push_back(task);
  earliest_unsorted_ = std::min(earliest_unsorted_, task.alarm_);
  ++alarms_since_sorting_;
}

void EventLoop::file_alarm(Task& task) {
  task.alarm_ = task.deadline_;
  if (task.alarm_ != Time::max()) alarms_.insert(task);
}

void EventLoop::sort_alarms() {
  unsorted_.clear_and_dispose([this](Task* task) { file_alarm(*task); });
  earliest_unsorted_ = Time::max();
  alarms_since_sorting_ = 0;
}

int EventLoop::wait_milliseconds() const {
  if (!ready_.empty()) return 0;
  const Time alarm =
      std::min(earliest_unsorted_, alarms_.empty() ? Time::max() : alarms_.begin()->alarm_);
  if (alarm == Time::max()) return -1;
  const Time due = std::clamp(alarm, now_, now_ + std::chrono::hours(1));
  return static_cast<int>(std::chrono::ceil<std::chrono::milliseconds>(due - now_).count());
}

void EventLoop::let_events_gather() const {
  if (!coalescing_.is_on() || !ready_.empty()) return;
  std::this_thread::sleep_until(now_ + EventCoalescing::shortest_turn);
}

// No task runs here, so every pointer that epoll returns is still good.
void EventLoop::collect_events() {
  std::array<epoll_event, 256> events;
  const int count = ::epoll_wait(epoll_.get(), events.data(), events.size(), wait_milliseconds());
  now_ = Clock::now();
  for (int i = 0; i < count; ++i) {
    auto* const watch = static_cast<Watch*>(events[i].data.ptr);
    if (watch == nullptr) continue;  // the eventfd
    watch->events |= events[i].events;
    watch->task->wake();
    if (watch->socket != nullptr) batch_->add(*watch->socket);
    coalescing_.note_event(now_ - watch->last_sent);
  }
  coalescing_.note_turn(now_);
}

// What is posted meanwhile waits for the next turn, so callbacks cannot starve the sockets either.
void EventLoop::run_posted() {
  if (!any_posted_.load()) return;
  PostedCallbacks due;
  std::unique_lock lock(posting_);
  due.swap(posted_);
  any_posted_.store(false);
  while (!due.empty()) {
    PostedCallback& callback = due.front();
    due.pop_front();
    lock.unlock();
    callback.perform();
    lock.lock();
  }
}

void EventLoop::expire_tasks() {
  // So that a crowd of alarms does not hold up requests.
  constexpr unsigned most_unsorted = 2048;
  constexpr int most_in_a_turn = 64;
  if (earliest_unsorted_ <= now_ || alarms_since_sorting_ >= most_unsorted) sort_alarms();
  for (int i = 0; i < most_in_a_turn && !alarms_.empty(); ++i) {
    Task& task = *alarms_.begin();
    if (task.alarm_ > now_) return;
    task.alarm_hook_.unlink();
    const bool is_due = task.deadline_ <= now_;
    if (is_due) task.never_expire();
    file_alarm(task);
    if (is_due) task.expire();
  }
}

// In waves: the reads of one wave wake the writes of the next. A long transfer wakes itself for
// ever, so after a few waves the sockets get another look.
void EventLoop::run_tasks() {
  constexpr int waves = 4;
  for (int i = 0; i < waves && !ready_.empty(); ++i) {
    batch().run();
    decltype(ready_) wave;
    wave.swap(ready_);
    while (!wave.empty()) {
      Task& task = wave.front();
      wave.pop_front();
      task.run();
    }
  }
}

}  // namespace evenkeel::proxy::io
