#pragma once

#include <boost/intrusive/list.hpp>
#include <boost/intrusive/set.hpp>

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>

#include "balancer/time.hpp"
#include "net/descriptor.hpp"
#include "proxy/io/event_coalescing.hpp"

namespace evenkeel::proxy::io {

class Batch;
class EventLoop;
class Socket;

// Leaves its list when its owner is destroyed.
using AutoUnlink = boost::intrusive::link_mode<boost::intrusive::auto_unlink>;
using ListHook = boost::intrusive::list_member_hook<AutoUnlink>;
template <typename Item, ListHook Item::* hook>
using List = boost::intrusive::list<Item, boost::intrusive::member_hook<Item, ListHook, hook>,
                                    boost::intrusive::constant_time_size<false>>;

// Something that the loop runs when it is woken or its deadline passes. Tasks wake each other
// and never run each other, so none is re-entered, and any may be destroyed while it waits.
class Task {
 public:
  explicit Task(EventLoop& loop) : loop_(loop) {}
  Task(const Task&) = delete;
  Task& operator=(const Task&) = delete;
  virtual ~Task() = default;

  EventLoop& loop() const { return loop_; }
  Time now() const;
  void wake();

  // Moving a deadline later is one store; the loop finds out when the earlier time comes.
  void expire_at(Time deadline);
  void expire_after(Duration delay) { expire_at(now() + delay); }
  void never_expire() { deadline_ = Time::max(); }

 private:
  friend class EventLoop;

  // Either may destroy the task.
  virtual void run() = 0;
  virtual void expire() = 0;

  EventLoop& loop_;
  ListHook ready_hook_;
  ListHook unsorted_hook_;
  boost::intrusive::set_member_hook<AutoUnlink> alarm_hook_;
  Time deadline_ = Time::max();
  Time alarm_ = Time::max();  // when the loop will look at the deadline
};

// A descriptor's place in the loop's epoll set: the events that it has had, and whom they wake.
//
// It must end before the descriptor is closed. Closing is not enough, since a descriptor leaves
// the set only with the last reference to its file, and any process may hold one (epoll(7)).
class Watch {
 public:
  explicit Watch(Task& woken, Socket* read_ahead = nullptr)
      : task(&woken), socket(read_ahead), loop_(woken.loop()) {}
  Watch(const Watch&) = delete;
  Watch& operator=(const Watch&) = delete;
  ~Watch() { end(); }

  bool begin(int fd, std::uint32_t wanted);  // ends an earlier one
  void end();
  EventLoop& loop() const { return loop_; }

  Task* task;
  Socket* const socket;  // if it is one whose input may be read ahead
  Time last_sent;
  std::uint32_t events = 0;

 private:
  int fd_ = -1;
  EventLoop& loop_;
};

// Work for a loop that any thread can post, with no allocation.
class PostedCallback {
 public:
  PostedCallback() = default;
  PostedCallback(const PostedCallback&) = delete;
  PostedCallback& operator=(const PostedCallback&) = delete;
  virtual ~PostedCallback() = default;

 private:
  friend class EventLoop;

  virtual void perform() = 0;
  virtual void discard() {}  // the loop has ended first

  ListHook posted_hook_;
};

// One thread's loop. Each turn waits for events, then runs what was posted, the deadlines that have
// passed, and the tasks that were woken.
//
// Nothing can be starved. There is one queue of posted work and every turn empties it, whatever
// ended the wait; the eventfd only keeps a wait from outlasting a post. Every other step of a turn
// is bounded. So what is posted runs, in order, in this turn or the next.
class EventLoop {
 public:
  EventLoop();
  ~EventLoop();

  Batch& batch() { return *batch_; }
  void run();
  void stop() { stopped_ = true; }

  // From any thread. A callback that is waiting already keeps its place.
  void post(std::function<void()> work);
  void post(PostedCallback& callback);
  // On the loop's thread, once nobody can post the callback again, and before it is destroyed.
  void recall(PostedCallback& callback);

  // The time at which this turn began.
  Time now() const { return now_; }

 private:
  friend class Task;
  friend class Watch;
  struct AlarmOf {
    using type = Time;
    Time operator()(const Task& task) const { return task.alarm_; }
  };
  using Alarms = boost::intrusive::multiset<
      Task, boost::intrusive::member_hook<Task, decltype(Task::alarm_hook_), &Task::alarm_hook_>,
      boost::intrusive::key_of_value<AlarmOf>, boost::intrusive::constant_time_size<false>>;

  using PostedCallbacks = List<PostedCallback, &PostedCallback::posted_hook_>;

  void set_alarm(Task& task);
  void file_alarm(Task& task);
  void sort_alarms();
  int wait_milliseconds() const;
  void let_events_gather() const;
  void collect_events();
  void run_posted();
  void expire_tasks();
  void run_tasks();

  Descriptor epoll_;
  Descriptor eventfd_;
  std::unique_ptr<Batch> batch_;
  Time now_ = Clock::now();
  bool stopped_ = false;
  EventCoalescing coalescing_;
  List<Task, &Task::ready_hook_> ready_;
  Alarms alarms_;
  // Most tasks end long before their alarms, which therefore wait here, where that costs least.
  List<Task, &Task::unsorted_hook_> unsorted_;
  Time earliest_unsorted_ = Time::max();
  unsigned alarms_since_sorting_ = 0;

  std::mutex posting_;  // guards the hook of every callback
  PostedCallbacks posted_;
  std::atomic<bool> any_posted_{false};  // spares a turn the lock
};

inline Time Task::now() const { return loop_.now_; }

inline void Task::wake() {
  if (!ready_hook_.is_linked()) loop_.ready_.push_back(*this);
}

inline void Task::expire_at(Time deadline) {
  deadline_ = deadline;
  if (deadline < alarm_) loop_.set_alarm(*this);
}

}  // namespace evenkeel::proxy::io
