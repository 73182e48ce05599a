#include "cli/simulate/overload_model.hpp"

#include <cmath>
#include <deque>
#include <functional>
#include <map>
#include <memory>

#include "cli/input/model_pool.hpp"

namespace evenkeel::cli {
namespace {

constexpr double slow_url_factor = 50;
constexpr double pause_factor = 25;
constexpr Duration round_trip = std::chrono::milliseconds(1);

Duration from_ms(double ms) {
  return std::chrono::round<Duration>(std::chrono::duration<double, std::milli>(ms));
}

double service_ms_of(const SimulateOverloadOptions& scene, std::size_t backend) {
  const double position = static_cast<double>(backend) / std::max(1U, scene.backends - 1);
  return scene.service_ms * std::lerp(1.0, scene.slowdown, position);
}

// One proxy's pool, before and after the reload that turns the policy on.
struct Replica {
  Replica(std::size_t backends, const balancer::PoolOptions& policy)
      : after(numbered_pool(backends, policy)),
        before(unlimited(after.members()), {.ejection = policy.ejection},
               std::make_shared<balancer::PoolState>()) {}

  static std::vector<balancer::Member> unlimited(std::span<const balancer::Member> limited) {
    std::vector<balancer::Member> members(limited.begin(), limited.end());
    for (balancer::Member& member : members) member.max_in_flight.reset();
    return members;
  }

  balancer::Pool after;
  balancer::Pool before;
};

class Model {
 public:
  Model(const SimulateOverloadOptions& scene, const balancer::PoolOptions& policy)
      : scene_(scene), workload_(scene.seed), picking_(workload_()), servers_(scene.backends) {
    while (replicas_.size() < scene.replicas) {
      replicas_.emplace_back(scene.backends, policy);
    }
  }

  std::array<Period, 3> run(Progress& progress) {
    const double mean_gap_ms = 1000 / (scene_.load * capacity_of(scene_));
    // Arrivals outlast those that count, or the last would find the overload gone.
    const Time end = Time() + 3 * third() + from_ms(scene_.patience_ms);
    for (Time next; next < end; next += from_ms(mean_gap_ms * exponential())) {
      run_until(next);
      arrive();
      progress.advance();
    }
    run_until(now_ + from_ms(scene_.patience_ms));
    return std::move(periods_);
  }

 private:
  struct Request final : balancer::Waiter, std::enable_shared_from_this<Request> {
    Request(Model& owner, const balancer::Pool& its_pool) : model(owner), pool(its_pool) {}

    void wake() override {
      model.after({}, [self = shared_from_this()] { self->model.poll(self); });
    }

    Model& model;
    const balancer::Pool& pool;
    Period* period = nullptr;
    Time arrived;
    double work = 0;                        // in mean service times
    std::array<balancer::Lease, 2> leases;  // the attempt's, and its hedge's
    std::array<Time, 2> sent;
    bool is_queued = false;
    bool is_over = false;
  };
  using Handle = std::shared_ptr<Request>;

  struct Job {
    Handle request;
    std::size_t attempt;
  };

  struct Server {
    std::deque<Job> waiting;
    std::uint32_t busy = 0;
  };

  Duration third() const { return from_ms(scene_.seconds * 1000) / 3; }
  bool is_changed() const { return now_.time_since_epoch() / third() == 1; }
  double exponential() { return -std::log(1 - workload_.unit()); }

  void after(Duration delay, std::function<void()> event) {
    events_.emplace(now_ + delay, std::move(event));
  }

  void run_until(Time end) {
    while (!events_.empty() && events_.begin()->first <= end) {
      const auto event = events_.extract(events_.begin());
      now_ = event.key();
      event.mapped()();
    }
    now_ = end;
  }

  void arrive() {
    const Replica& replica = replicas_[workload_.below(replicas_.size())];
    const bool is_on = now_ >= Time() + from_ms(scene_.turn_on * 1000);
    const auto request = std::make_shared<Request>(*this, is_on ? replica.after : replica.before);
    const bool has_settled = now_.time_since_epoch() % third() >= from_ms(scene_.settle * 1000);
    const auto index = static_cast<std::size_t>(now_.time_since_epoch() / third());
    request->period = has_settled && index < periods_.size() ? &periods_.at(index) : &uncounted_;
    request->arrived = now_;
    request->work = std::lerp(1.0, exponential(), scene_.variation);
    if (workload_.unit() < scene_.slow_urls) request->work *= slow_url_factor;
    ++request->period->requests;

    const balancer::Pool& pool = request->pool;
    const balancer::PickRequest pick{.random = picking_, .now = now_};
    if (balancer::Lease lease = pool.pick(pick)) {
      begin(request, std::move(lease));
    } else if (pool.queue().join(*request, pool, pick)) {
      request->is_queued = true;
      after(pool.options().queue.timeout, [this, request] {
        if (request->is_queued) end(*request, &Period::refused);
      });
    } else {
      return end(*request, &Period::refused);
    }
    after(from_ms(scene_.patience_ms), [this, request] { end(*request, &Period::gave_up); });
  }

  void poll(const Handle& request) {
    if (!request->is_queued) return;
    auto placement = request->pool.queue().poll(*request, request->pool, now_);
    if (!placement) return;
    if (!placement->lease) return end(*request, &Period::refused);
    request->is_queued = false;
    begin(request, std::move(placement->lease));
  }

  void begin(const Handle& request, balancer::Lease lease) {
    send({request, 0}, std::move(lease));
    const std::optional<Duration> delay = request->pool.hedge_delay();
    if (!delay) return;
    after(*delay, [this, request] {
      if (request->is_over) return;
      const balancer::Backend* const slow = &request->leases[0].backend();
      balancer::Lease second =
          request->pool.pick_hedge({.random = picking_, .now = now_, .tried = {&slow, 1}});
      if (second) send({request, 1}, std::move(second));
    });
  }

  void send(const Job& job, balancer::Lease lease) {
    const std::size_t backend = lease.member();
    ++job.request->period->attempts;
    job.request->leases.at(job.attempt) = std::move(lease);
    job.request->sent.at(job.attempt) = now_;
    after(round_trip, [this, job, backend] {
      servers_[backend].waiting.push_back(job);
      work(backend);
    });
  }

  void work(std::size_t backend) {
    const double workers = scene_.workers * (is_changed() ? scene_.workers_change : 1);
    Server& server = servers_[backend];
    while (!server.waiting.empty() && server.busy < std::max(1.0, std::round(workers))) {
      const Job job = std::move(server.waiting.front());
      server.waiting.pop_front();
      ++server.busy;
      const double mean_ms =
          service_ms_of(scene_, backend) / (is_changed() ? scene_.speed_change : 1);
      const double pause = picking_.unit() < scene_.pauses ? pause_factor - 1 : 0;
      after(from_ms(mean_ms * (job.request->work + pause)), [this, job, backend] {
        --servers_[backend].busy;
        answer(*job.request, job.attempt);
        work(backend);
      });
    }
  }

  void answer(Request& request, std::size_t attempt) {
    if (std::exchange(request.is_over, true)) return;
    request.period->latencies_ms.push_back(
        std::chrono::duration<double, std::milli>(now_ - request.arrived).count());
    request.pool.observe_latency(request.leases.at(attempt), now_ - request.sent.at(attempt), now_);
    if (const balancer::Lease& loser = request.leases.at(1 - attempt)) {
      request.pool.outrun(loser, now_ - request.sent.at(1 - attempt), now_);
    }
    request.leases = {};
  }

  void end(Request& request, std::uint64_t Period::* fate) const {
    if (std::exchange(request.is_over, true)) return;
    ++(request.period->*fate);
    if (std::exchange(request.is_queued, false)) request.pool.queue().leave(request);
    if (request.leases[0]) request.pool.abandoned(request.leases[0], now_ - request.sent[0], now_);
    request.leases = {};
  }

  const SimulateOverloadOptions& scene_;
  balancer::Random workload_;
  balancer::Random picking_;
  std::vector<Replica> replicas_;
  std::vector<Server> servers_;
  std::multimap<Time, std::function<void()>> events_;
  Time now_;
  std::array<Period, 3> periods_;
  Period uncounted_;
};

}  // namespace

double capacity_of(const SimulateOverloadOptions& scene) {
  const double mean_work =
      1 + scene.slow_urls * (slow_url_factor - 1) + scene.pauses * (pause_factor - 1);
  double capacity = 0;
  for (std::size_t backend = 0; backend < scene.backends; ++backend) {
    capacity += scene.workers * 1000 / (service_ms_of(scene, backend) * mean_work);
  }
  return capacity;
}

std::array<Period, 3> play(const SimulateOverloadOptions& scene,
                           const balancer::PoolOptions& policy, Progress& progress) {
  return Model(scene, policy).run(progress);
}

}  // namespace evenkeel::cli
