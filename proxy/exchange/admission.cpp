#include "proxy/exchange/admission.hpp"

#include "proxy/io/blocks.hpp"

namespace evenkeel::proxy {

// A place in the queue, whose wake-up crosses to the exchange's own worker.
class Admission::Wait final : public balancer::Waiter,
                              public io::PostedCallback,
                              public io::Recycled {
 public:
  Wait(io::Task& exchange, balancer::Queue& queue)
      : since(exchange.now()), polled(since), exchange_(exchange), queue_(queue) {}

  ~Wait() override {
    queue_.leave(*this);
    exchange_.loop().recall(*this);
  }

  const Time since;
  Time polled;

 private:
  void wake() override { exchange_.loop().post(*this); }
  void perform() override { exchange_.wake(); }

  io::Task& exchange_;
  balancer::Queue& queue_;
};

Admission::Admission(WorkerState& worker, io::Task& exchange)
    : worker_(worker), exchange_(exchange) {}

Admission::~Admission() { withdraw(); }

Admission::Answer Admission::ask(std::shared_ptr<const upstream::Pool> pool,
                                 const balancer::PickRequest& request) {
  balancer::Placement placement = pool->balancer.ask(request);
  grant_ = {std::move(placement.lease), std::move(pool)};
  if (grant_.lease) return Answer::granted;
  if (!placement.is_full) return Answer::no_backend;

  const balancer::Pool& balancer = grant_.pool->balancer;
  if (balancer.queued() >= balancer.options().queue.size) return refuse();
  wait_ = std::make_unique<Wait>(exchange_, balancer.queue());
  if (balancer.queue().join(*wait_, balancer, request)) return Answer::waiting;
  wait_.reset();
  return refuse();
}

Admission::Answer Admission::poll() {
  const Time now = wait_->polled = worker_.loop.now();
  // A pool that has been removed goes on serving those that wait in it.
  auto newest = worker_.snapshot->find_pool(grant_.pool->settings->name);
  if (!newest || newest->state != grant_.pool->state) newest = grant_.pool;

  if (auto placement = newest->balancer.queue().poll(*wait_, newest->balancer, now)) {
    if (placement->is_full) return end_wait(refuse());
    grant_.lease = std::move(placement->lease);
    return end_wait(grant_.lease ? Answer::granted : Answer::no_backend);
  }
  grant_.pool = std::move(newest);
  if (now - wait_->since < grant_.pool->balancer.options().queue.timeout) return Answer::waiting;
  return end_wait(refuse());
}

Time Admission::deadline() const {
  return std::min(wait_->since + grant_.pool->balancer.options().queue.timeout,
                  wait_->polled + balancer::Queue::poll_interval);
}

void Admission::withdraw() {
  if (wait_) end_wait(Answer::no_backend);
  grant_ = {};
}

Admission::Answer Admission::end_wait(Answer answer) {
  counters().count_wait(worker_.loop.now() - wait_->since);
  wait_.reset();
  return answer;
}

Admission::Answer Admission::refuse() {
  counters().refusals.add();
  return Answer::overloaded;
}

}  // namespace evenkeel::proxy
