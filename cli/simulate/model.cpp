#include "cli/simulate/model.hpp"

#include <cmath>
#include <deque>
#include <memory>
#include <queue>
#include <string>

#include "balancer/pool.hpp"

namespace evenkeel::cli {
namespace {

using balancer::from_seconds;
using balancer::in_seconds;

constexpr Time model_start{std::chrono::hours(1)};
constexpr Duration round_trip = std::chrono::milliseconds(1);
constexpr Duration longest_plain_upload = std::chrono::milliseconds(250);  // as in the proxy

// One proxy's pool, before and after the reload that turns the policy on.
struct Replica {
  static Replica of(std::size_t backends, const balancer::PoolOptions& policy) {
    std::vector<balancer::Member> members;
    while (members.size() < backends) {
      members.push_back({.identity = std::to_string(members.size()),
                         .backend = std::make_shared<balancer::Backend>()});
    }
    const auto state = std::make_shared<balancer::PoolState>();
    return {{members, {.ejection = policy.ejection}, state}, {members, policy, state}};
  }

  balancer::Pool before;
  balancer::Pool after;
};

class Model {
 public:
  Model(const ModelSite& site, const balancer::PoolOptions& policy, std::uint64_t seed)
      : site_(site), picking_(seed), servers_(site.backends) {
    while (replicas_.size() < site.replicas)
      replicas_.push_back(Replica::of(site.backends, policy));
  }

  ModelRun run(std::span<const ModelRequest> requests) {
    run_.results.resize(requests.size());
    for (std::size_t index = 0; index < requests.size(); ++index) {
      run_until(model_start + from_seconds(requests[index].time));
      arrive(requests[index], run_.results[index]);
    }
    run_until(Time::max());
    return std::move(run_);
  }

 private:
  struct Exchange final : balancer::Waiter, std::enable_shared_from_this<Exchange> {
    Exchange(Model& owner, const balancer::Pool& its_pool, const ModelRequest& its_request,
             ModelResult& its_result)
        : model(owner), pool(its_pool), request(its_request), result(its_result) {}

    void wake() override { model.after({}, &Model::poll, {shared_from_this()}); }
    bool is_over() const { return result.fate != ModelResult::Fate::waiting; }

    Model& model;
    const balancer::Pool& pool;
    const ModelRequest& request;
    ModelResult& result;
    std::string url;
    Time uploaded;                          // had it not waited in the queue
    std::array<balancer::Lease, 2> leases;  // the attempt's, and its hedge's
    std::array<Time, 2> sent;               // whole
    bool is_queued = false;
  };

  struct Job {
    std::shared_ptr<Exchange> exchange;
    std::uint32_t attempt = 0;
    std::uint32_t backend = 0;
  };
  using Step = void (Model::*)(const Job&);

  struct Event {
    Time time;
    std::uint64_t order;
    Step step;
    Job job;

    bool operator>(const Event& other) const {
      return time != other.time ? time > other.time : order > other.order;
    }
  };

  struct Server {
    std::deque<Job> waiting;
    std::uint32_t busy = 0;
  };

  void after(Duration delay, Step step, Job job) {
    events_.push({now_ + delay, ++scheduled_, step, std::move(job)});
  }

  void run_until(Time end) {
    while (!events_.empty() && events_.top().time <= end) {
      const Event event = events_.top();
      events_.pop();
      now_ = event.time;
      (this->*event.step)(event.job);
    }
    now_ = end;
  }

  void arrive(const ModelRequest& request, ModelResult& result) {
    const Replica& replica = replicas_[request.replica];
    const balancer::Pool& pool = request.time < site_.turn_on ? replica.before : replica.after;
    const auto exchange = std::make_shared<Exchange>(*this, pool, request, result);
    exchange->uploaded = now_ + from_seconds(request.upload);
    exchange->url = {'/', static_cast<char>('a' + request.folder), '/'};
    exchange->url += std::to_string(request.number);
    const balancer::PickRequest pick{
        .random = picking_,
        .now = now_,
        .key = exchange->url,
        .fingerprint = balancer::Fingerprint::of("GET", "", exchange->url)};
    if (balancer::Lease lease = pool.pick(pick)) {
      begin({exchange}, std::move(lease));
    } else if (pool.queue().join(*exchange, pool, pick)) {
      exchange->is_queued = true;
      keep_polling({exchange});
    } else {
      return end(*exchange, ModelResult::Fate::refused);
    }
    after(from_seconds(request.upload + request.poll + site_.client_timeout), &Model::give_up,
          {exchange});
  }

  void poll(const Job& job) {
    Exchange& exchange = *job.exchange;
    if (!exchange.is_queued) return;
    auto placement = exchange.pool.queue().poll(exchange, exchange.pool, now_);
    if (!placement) return;
    if (!placement->lease) return end(exchange, ModelResult::Fate::refused);
    exchange.is_queued = false;
    begin(job, std::move(placement->lease));
  }

  void keep_polling(const Job& job) {
    poll(job);
    Exchange& exchange = *job.exchange;
    if (!exchange.is_queued) return;
    const Duration left = model_start + from_seconds(exchange.request.time) +
                          exchange.pool.options().queue.timeout - now_;
    if (left <= Duration::zero()) return end(exchange, ModelResult::Fate::refused);
    after(std::min(left, balancer::Queue::poll_interval), &Model::keep_polling, job);
  }

  void begin(const Job& job, balancer::Lease lease) {
    const Duration upload = from_seconds(job.exchange->request.upload);
    send(job, std::move(lease));
    if (upload > longest_plain_upload) after(longest_plain_upload, &Model::become_stream, job);
    if (const auto delay = job.exchange->pool.hedge_delay()) after(*delay, &Model::hedge, job);
    if (job.exchange->pool.options().ejection) {
      after(upload + balancer::Pool::long_wait, &Model::note_long_wait, job);
    }
  }

  // NOLINTNEXTLINE(readability-convert-member-functions-to-static): it is a Step
  void become_stream(const Job& job) {
    if (!job.exchange->is_over()) job.exchange->leases[0].became_stream();
  }

  void note_long_wait(const Job& job) {
    Exchange& exchange = *job.exchange;
    if (exchange.is_over()) return;
    const Duration waited = now_ - exchange.sent[0];
    count(exchange.pool.still_waiting(exchange.leases[0], waited, now_));
    after(waited, &Model::note_long_wait, job);
  }

  void hedge(const Job& job) {
    if (job.exchange->is_over()) return;
    const balancer::Backend* const slow = &job.exchange->leases[0].backend();
    balancer::Lease second =
        job.exchange->pool.pick_hedge({.random = picking_, .now = now_, .tried = {&slow, 1}});
    if (second) send({job.exchange, 1}, std::move(second));
  }

  void send(Job job, balancer::Lease lease) {
    Exchange& exchange = *job.exchange;
    const ModelRequest& request = exchange.request;
    job.backend = static_cast<std::uint32_t>(lease.member());
    ++exchange.result.attempts;
    exchange.leases.at(job.attempt) = std::move(lease);
    exchange.sent.at(job.attempt) = now_ + from_seconds(request.upload);
    after(round_trip + from_seconds(request.upload + request.poll),
          request.work > 0 ? &Model::reach_backend : &Model::answer, std::move(job));
  }

  void reach_backend(const Job& job) {
    servers_[job.backend].waiting.push_back(job);
    start_work(job.backend);
  }

  void start_work(std::size_t index) {
    const ModelBackend backend = site_.backend(index, in_seconds(now_ - model_start));
    Server& server = servers_[index];
    for (; !server.waiting.empty() && server.busy < backend.workers; server.waiting.pop_front()) {
      const Job& job = server.waiting.front();
      ++server.busy;
      const bool pauses = site_.pauses > 0 && picking_.unit() < site_.pauses;
      const double work = job.exchange->request.work + (pauses ? ModelSite::pause_factor - 1 : 0);
      after(from_seconds(backend.service * work), &Model::finish_work, job);
    }
  }

  void finish_work(const Job& job) {
    --servers_[job.backend].busy;
    answer(job);
    start_work(job.backend);
  }

  void answer(const Job& job) {
    Exchange& exchange = *job.exchange;
    if (exchange.is_over()) return;
    const balancer::Pool& pool = exchange.pool;
    const balancer::Lease& lease = exchange.leases.at(job.attempt);
    const Duration waited = now_ - exchange.sent.at(job.attempt);
    if (exchange.request.fails) {
      count(pool.failed(lease, balancer::Outcome::server_error, waited, now_, 500));
    } else {
      pool.observe_latency(lease, waited, now_);
      count(pool.succeeded(lease, waited, now_));
    }
    if (const balancer::Lease& loser = exchange.leases.at(1 - job.attempt)) {
      pool.outrun(loser, now_ - exchange.sent.at(1 - job.attempt), now_);
    }
    end(exchange, exchange.request.fails ? ModelResult::Fate::failed : ModelResult::Fate::answered);
  }

  void give_up(const Job& job) {
    Exchange& exchange = *job.exchange;
    if (exchange.is_over()) return;
    if (exchange.leases[0]) {
      const Duration waited = std::max(now_ - exchange.sent[0], Duration::zero());
      count(exchange.pool.abandoned(exchange.leases[0], waited, now_));
    }
    end(exchange, ModelResult::Fate::gave_up);
  }

  void end(Exchange& exchange, ModelResult::Fate fate) const {
    exchange.result.fate = fate;
    exchange.result.latency = in_seconds(now_ - exchange.uploaded);
    if (std::exchange(exchange.is_queued, false)) exchange.pool.queue().leave(exchange);
    exchange.leases = {};
  }

  void count(const balancer::EjectionChange& change) {
    if (change.ejected != nullptr) ++run_.ejections;
  }

  const ModelSite& site_;
  balancer::Random picking_;
  std::vector<Replica> replicas_;
  std::vector<Server> servers_;
  std::priority_queue<Event, std::vector<Event>, std::greater<>> events_;
  std::uint64_t scheduled_ = 0;
  Time now_ = model_start;
  ModelRun run_;
};

}  // namespace

double draw_exponential(balancer::Random& random) { return -std::log(1 - random.unit()); }

ModelRun play(const ModelSite& site, std::span<const ModelRequest> requests,
              const balancer::PoolOptions& policy, std::uint64_t seed) {
  return Model(site, policy, seed).run(requests);
}

}  // namespace evenkeel::cli
