#include "proxy/control/health_checks.hpp"

#include <random>

#include "proxy/http/http1/body_reader.hpp"
#include "proxy/http/http1/head_reader.hpp"

namespace evenkeel::proxy {

using balancer::Health;

class HealthChecks::Probe final : public io::Task {
 public:
  Probe(io::EventLoop& loop, balancer::Random& random) : Task(loop), random_(random) {}

  // Returns whether a check is due at once.
  bool aim(std::shared_ptr<upstream::Endpoint> endpoint, const config::HealthCheck& settings) {
    if (endpoint == endpoint_ && settings == settings_) return false;
    if (endpoint != endpoint_) is_newcomer_ = true;
    call_.reset();
    endpoint_ = std::move(endpoint);
    settings_ = settings;
    return true;
  }

 private:
  static constexpr std::size_t head_limit = std::size_t{64} * 1024;

  struct Call {
    enum class Stage : std::uint8_t { connecting, awaiting_head, judged };

    Call(Task& task, upstream::Endpoint& endpoint)
        : stream(task), dialer(stream, endpoint), start(task.now()) {}

    Stream stream;
    upstream::Dialer dialer;
    http1::HeadReader reader;
    http1::BodyReader body;
    Time start;
    Stage stage = Stage::connecting;
  };
  using enum Call::Stage;

  upstream::Backend& backend() const { return *endpoint_->backend; }

  void expire() override {
    if (!call_) {
      call_ = std::make_unique<Call>(*this, *endpoint_);
    } else if (call_->stage != connecting || !call_->dialer.try_next_address()) {
      return hang_up("timed out");
    }
    expire_after(settings_.timeout);
    wake();
  }

  void run() override {
    if (call_ && call_->stage == connecting) connect();
    if (call_ && call_->stage != connecting) listen();
  }

  void connect() {
    using enum upstream::Dialer::Progress;
    const auto progress = call_->dialer.advance();
    if (progress == pending) return;
    if (progress == shortage) call_->stage = judged;  // which says nothing of the backend
    if (progress != connected) return hang_up(call_->dialer.failure());
    call_->stage = awaiting_head;
    call_->stream.output().append("GET ", settings_.path, " HTTP/1.1\r\nHost: ",
                                  settings_.host.empty() ? endpoint_->authority : settings_.host,
                                  "\r\nUser-Agent: evenkeel-health-check\r\n"
                                  "Connection: close\r\n\r\n");
  }

  // The body is read too: closing on it unread would put a reset in the backend's log.
  void listen() {
    Stream& stream = call_->stream;
    stream.flush();
    const io::Flow flow = stream.read().flow;
    if (flow == io::Flow::blocked) return stream.input().trim();
    if (flow != io::Flow::moved) return hang_up("it closed the connection without answering");

    http::ResponseHead head;
    while (call_->stage == awaiting_head) {
      const auto [size, error] =
          call_->reader.read_response(stream.input().view(), head_limit, false, head);
      if (error) return hang_up("its response is malformed");
      if (size == 0) return wake();
      stream.input().consume(size);
      if (head.is_interim()) continue;
      call_->body = {head, head_limit};
      judge(head.status);
    }
    using Kind = http1::Piece::Kind;
    Kind kind = Kind::data;
    while (kind == Kind::data) kind = call_->body.next(stream.input(), head.fields).kind;
    if (kind != Kind::need_more) return hang_up({});
    wake();
  }

  void judge(unsigned status) {
    call_->stage = judged;
    expire_at(call_->start + std::min(settings_.timeout, settings_.interval));
    const bool is_expected = std::ranges::any_of(settings_.statuses, [&](const auto& range) {
      return status >= range.first && status <= range.last;
    });
    if (is_expected) return passed();
    failed(fmt::format("status {}", status));
  }

  void hang_up(const std::string& why_if_unjudged) {
    if (call_->stage != judged) failed(why_if_unjudged);
    const double jitter = 0.9 + 0.2 * random_.unit();
    expire_at(call_->start + std::chrono::duration_cast<Duration>(settings_.interval * jitter));
    call_.reset();
  }

  void passed() {
    failures_ = 0;
    const bool is_enough = std::exchange(is_newcomer_, false) || ++passes_ >= settings_.rise;
    if (backend().health() == Health::up) return end_ejection_for_connects();
    if (!is_enough) return;
    backend().end_ejection();
    backend().begin_warming(now());
    backend().set_health(Health::up);
    log::info("pool {}: backend {} is up: its health check passes", backend().pool,
              backend().identity);
  }

  // A check proves that a backend accepts connections, but not that real requests succeed.
  void end_ejection_for_connects() {
    if (!backend().ejected() || backend().ejection_cause() != balancer::Outcome::connect_failed) {
      return;
    }
    backend().end_ejection();
    backend().begin_warming(now());
    log::info("pool {}: backend {} is back: its health check passes", backend().pool,
              backend().identity);
  }

  void failed(const std::string& why) {
    passes_ = 0;
    backend().health_reason = "health check failed: " + why;
    const Health health = backend().health();
    if (health == Health::down || (health == Health::up && ++failures_ < settings_.fall)) return;
    backend().set_health(Health::down);
    log::warning("pool {}: backend {} is down: {}", backend().pool, backend().identity,
                 backend().health_reason);
  }

  balancer::Random& random_;
  std::shared_ptr<upstream::Endpoint> endpoint_;
  config::HealthCheck settings_;
  std::unique_ptr<Call> call_;
  std::uint32_t passes_ = 0;
  std::uint32_t failures_ = 0;
  bool is_newcomer_ = false;  // it has never passed at this address, and one pass is enough
};

HealthChecks::HealthChecks(io::EventLoop& loop) : loop_(loop), random_(std::random_device{}()) {}

HealthChecks::~HealthChecks() = default;

void HealthChecks::follow(const upstream::Pools& pools) {
  constexpr auto spacing = std::chrono::microseconds(100);  // so that a large pool is no burst
  auto earlier = std::exchange(probes_, {});
  Duration delay{};
  for (const auto& [name, pool] : pools) {
    if (!pool->settings->health_check) continue;
    for (const auto& endpoint : pool->endpoints) {
      if (endpoint->location.ips.empty() && !endpoint->location.address.is_unix()) continue;
      std::unique_ptr<Probe>& probe = probes_[endpoint->backend.get()];
      probe = std::move(earlier[endpoint->backend.get()]);
      if (!probe) probe = std::make_unique<Probe>(loop_, random_);
      if (probe->aim(endpoint, *pool->settings->health_check))
        probe->expire_after(delay += spacing);
    }
  }
}

}  // namespace evenkeel::proxy
