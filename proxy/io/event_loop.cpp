#include "proxy/io/event_loop.hpp"

#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <system_error>

#include "proxy/io/batch.hpp"

namespace evenkeel::proxy::io {
namespace {

int checked(int result) {
  if (result >= 0) return result;
  throw std::system_error(errno, std::generic_category(), "cannot make an event loop");
}

// Owns itself while it waits.
class PostedFunction final : public Errand {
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
      bell_(checked(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK))),
      batch_(std::make_unique<Batch>()) {
  epoll_event event{.events = EPOLLIN | EPOLLET,
                    .data = {.ptr = nullptr}};  // each write is an edge
  checked(::epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, bell_.get(), &event));
}

EventLoop::~EventLoop() {
  posted_.clear_and_dispose([](Errand* errand) { errand->discard(); });
}

void EventLoop::run() {
  while (!stopped_) {
    collect_events();
    run_posted();
    expire_tasks();
    run_tasks();
  }
}

void EventLoop::post(std::function<void()> work) { post(*new PostedFunction(std::move(work))); }

void EventLoop::post(Errand& errand) {
  std::unique_lock lock(posting_);
  if (errand.posted_hook_.is_linked()) return;
  posted_.push_back(errand);
  const bool has_rung = any_posted_.exchange(true);
  lock.unlock();
  if (!has_rung) ::eventfd_write(bell_.get(), 1);
}

void EventLoop::recall(Errand& errand) {
  const std::lock_guard lock(posting_);
  errand.posted_hook_.unlink();
}

void EventLoop::set_alarm(Task& task) {
  task.alarm_hook_.unlink();
  task.alarm_ = task.deadline_;
  alarms_.insert(task);
}

int EventLoop::wait_milliseconds() const {
  if (!ready_.empty()) return 0;
  if (alarms_.empty()) return -1;
  const Time due = std::clamp(alarms_.begin()->alarm_, now_, now_ + std::chrono::hours(1));
  return static_cast<int>(std::chrono::ceil<std::chrono::milliseconds>(due - now_).count());
}

// No task runs here, so every pointer that epoll returns is still good.
void EventLoop::collect_events() {
  std::array<epoll_event, 256> events;
  const int count = ::epoll_wait(epoll_.get(), events.data(), events.size(), wait_milliseconds());
  now_ = Clock::now();
  for (int i = 0; i < count; ++i) {
    auto* const watch = static_cast<Watch*>(events[i].data.ptr);
    if (watch == nullptr) continue;  // the bell
    watch->events |= events[i].events;
    watch->task->wake();
    if (watch->socket != nullptr) batch_->add(*watch->socket);
  }
}

// What is posted meanwhile waits for the next turn, so errands cannot starve the sockets either.
void EventLoop::run_posted() {
  if (!any_posted_.load()) return;
  Errands due;
  std::unique_lock lock(posting_);
  due.swap(posted_);
  any_posted_.store(false);
  while (!due.empty()) {
    Errand& errand = due.front();
    due.pop_front();
    lock.unlock();
    errand.perform();
    lock.lock();
  }
}

void EventLoop::expire_tasks() {
  constexpr int most_in_a_turn = 64;  // so that a crowd of timeouts does not hold up requests
  for (int i = 0; i < most_in_a_turn && !alarms_.empty(); ++i) {
    Task& task = *alarms_.begin();
    if (task.alarm_ > now_) return;
    task.alarm_hook_.unlink();
    if (task.deadline_ <= now_) {
      task.never_expire();
      task.expire();
    } else if (task.deadline_ != Time::max()) {
      set_alarm(task);
    }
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
