#include "proxy/control/health/checks.hpp"

#include <random>

#include "proxy/control/health/probe.hpp"

namespace evenkeel::proxy {
namespace {

using balancer::Health;

// A check speaks as the traffic does. On another port it may well meet another program, so there
// it speaks plain HTTP/1.1, with no PROXY header.
upstream::Location where_to_check(upstream::Location location, const config::Backend& origin,
                                  const config::HealthCheck& check,
                                  const tls::Credentials& credentials) {
  location.is_for_checks = true;
  Address& address = location.address;
  address.host = origin.address.host;  // the name, for Host, of a backend that was discovered
  const std::uint16_t port = origin.check_port.value_or(check.port.value_or(address.port));
  if (!address.is_unix() && port != address.port) {
    address.port = port;
    location.protocol = config::Protocol::http1;
    location.proxy_protocol = config::ProxyProtocol::off;
  }
  if (check.type == config::HealthCheck::Type::grpc) location.protocol = config::Protocol::http2;
  if (check.in_clear) location.tls = nullptr;
  if (check.tls) {
    location.tls = credentials.for_backends(*check.tls);
    location.server_name = check.tls->server_name.empty() ? address.host : check.tls->server_name;
    if (location.server_name.empty()) location.server_name = "localhost";
  }
  return location;
}

}  // namespace

// Probes one backend at intervals, and turns the results into its health.
class HealthChecks::Monitor final : public io::Task {
 public:
  explicit Monitor(HealthChecks& all) : Task(all.loop_), all_(all) {}

  // Returns whether a check is due at once.
  bool set_target(std::shared_ptr<upstream::Endpoint> endpoint, upstream::Location location,
                  const config::HealthCheck& settings) {
    if (endpoint == endpoint_ && location == target_->location && settings == settings_) {
      return false;
    }
    probe_.reset();
    endpoint_ = std::move(endpoint);
    target_ = std::make_shared<upstream::Endpoint>(all_.uncounted_backend_, std::move(location), 1);
    target_->retired.store(true);  // so that no connection to it is kept
    settings_ = settings;
    if (backend().health() == Health::pending) has_passed = false;
    return true;
  }

  void restart() {
    probe_.reset();
    has_passed = false;
    backend().set_health(Health::pending);
    expire_after({});
  }

  bool has_passed = false;  // at this address

 private:
  static constexpr int timeout_steps = 8;

  upstream::Backend& backend() const { return *endpoint_->backend; }

  // A reload can hold this thread for longer than a timeout, which is no fault of the backend's.
  // So the timeout runs in steps, and a delay uses up only one. The last is just a turn of the
  // loop, in which what has arrived is read.
  void start_timeout() {
    steps_left_ = timeout_steps;
    expire_after(settings_.timeout / timeout_steps);
  }

  void expire() override {
    if (!probe_) {
      probe_ = std::make_unique<Probe>(*this, all_.connections_, target_, settings_);
      began_ = now();
      start_timeout();
    } else if (steps_left_ > 0) {
      expire_after(--steps_left_ > 0 ? settings_.timeout / timeout_steps : Duration(1));
    } else if (probe_->expire()) {
      start_timeout();
    }
    wake();
  }

  void run() override {
    if (!probe_) return;
    probe_->advance();
    if (const auto result = probe_->take_result()) {
      if (result->kind == Probe::Result::Kind::passed) passed();
      if (result->kind == Probe::Result::Kind::failed) failed(result->why);
      steps_left_ = 0;
      expire_at(began_ + std::min(settings_.timeout, settings_.interval));
    }
    if (!probe_->is_over()) return;
    probe_.reset();
    if (target_->connect_failed.exchange(false)) endpoint_->connect_failed.store(true);
    const double jitter = 0.9 + 0.2 * all_.random_.unit();
    expire_at(began_ + std::chrono::duration_cast<Duration>(settings_.interval * jitter));
  }

  // A check proves that a backend accepts connections, but not that real requests succeed.
  void passed() {
    failures_ = 0;
    const bool is_enough = !std::exchange(has_passed, true) || ++passes_ >= settings_.rise;
    if (backend().health() != Health::up) {
      if (is_enough) bring_back("up");
    } else if (backend().ejected() &&
               backend().ejection_cause() == balancer::Outcome::connect_failed &&
               target_->location.address.port == endpoint_->location.address.port) {
      bring_back("back");
    }
  }

  void bring_back(std::string_view state) {
    backend().end_ejection();
    backend().begin_warming(now());
    backend().set_health(Health::up);
    log::info("pool {}: backend {} is {}: its health check passes", backend().pool,
              backend().identity, state);
    all_.on_change_(endpoint_->backend);
  }

  void failed(const std::string& why) {
    passes_ = 0;
    backend().health_reason = "health check failed: " + why;
    if (backend().health() == Health::down || (has_passed && ++failures_ < settings_.fall)) return;
    backend().set_health(Health::down);
    log::warning("pool {}: backend {} is down: {}", backend().pool, backend().identity,
                 backend().health_reason);
    all_.on_change_(endpoint_->backend);
  }

  HealthChecks& all_;
  std::shared_ptr<upstream::Endpoint> endpoint_;
  std::shared_ptr<upstream::Endpoint> target_;
  config::HealthCheck settings_;
  std::unique_ptr<Probe> probe_;
  Time began_;
  int steps_left_ = 0;
  std::uint32_t passes_ = 0;
  std::uint32_t failures_ = 0;
};

HealthChecks::HealthChecks(io::EventLoop& loop, OnChange on_change)
    : loop_(loop), on_change_(std::move(on_change)), random_(std::random_device{}()) {}

HealthChecks::~HealthChecks() = default;

void HealthChecks::follow(const Membership::Draft& pools, const tls::Credentials& credentials) {
  constexpr auto spacing = std::chrono::microseconds(100);  // so that a large pool is no burst
  Duration delay{};
  for (const auto& [name, list] : pools) {
    Monitors earlier = std::move(monitors_[name]);
    monitors_.erase(name);
    if (!list.pool || !list.pool->settings->health_check) continue;
    const config::HealthCheck& check = *list.pool->settings->health_check;
    for (std::size_t i = 0; i < list.origins.size(); ++i) {
      if (!list.pool->balancer.members()[i].resolved) continue;
      const auto& endpoint = list.pool->endpoints[i];
      std::unique_ptr<Monitor>& monitor = monitors_[name][endpoint->backend.get()];
      monitor = std::move(earlier[endpoint->backend.get()]);
      if (!monitor) monitor = std::make_unique<Monitor>(*this);
      auto location = where_to_check(endpoint->location, *list.origins[i], check, credentials);
      if (monitor->set_target(endpoint, std::move(location), check)) {
        monitor->expire_after(delay += spacing);
      }
    }
  }
}

HealthChecks::Monitor* HealthChecks::monitor_of(const upstream::Backend& backend) const {
  const auto pool = monitors_.find(backend.pool);
  if (pool == monitors_.end()) return nullptr;
  const auto found = pool->second.find(&backend);
  return found == pool->second.end() ? nullptr : found->second.get();
}

void HealthChecks::check_afresh(const upstream::Backend& backend) {
  Monitor* const monitor = monitor_of(backend);
  if (monitor != nullptr && backend.health() == Health::down) monitor->restart();
}

bool HealthChecks::has_passed(const upstream::Backend& backend) const {
  const Monitor* monitor = monitor_of(backend);
  return monitor != nullptr && monitor->has_passed;
}

void HealthChecks::assume_passed(const upstream::Backend& backend) {
  if (Monitor* monitor = monitor_of(backend)) monitor->has_passed = true;
}

}  // namespace evenkeel::proxy
