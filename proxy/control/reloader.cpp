#include "proxy/control/reloader.hpp"

namespace evenkeel::proxy {
namespace {

// How long a configuration waits for its new names, so that a move to them loses no request.
constexpr Duration new_names_timeout = std::chrono::seconds(1);
// And for its new files. It is then refused, and tried again when they are whole.
constexpr Duration new_files_timeout = std::chrono::seconds(3);
constexpr Duration unreachable_scan_interval = std::chrono::milliseconds(200);

double seconds_since_1970() {
  return std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch()).count();
}

void add_names(const config::Settings& settings, std::set<std::string>& names) {
  for (const config::Pool& pool : settings.pools) {
    for (const config::Backend& backend : pool.backends) {
      if (has_host_name(backend)) names.insert(backend.address.host);
    }
  }
}

std::set<config::Address> listening_addresses(const config::Settings& settings) {
  std::set<config::Address> addresses;
  for (const config::Listener& listener : settings.listeners) addresses.insert(listener.address);
  if (settings.admin) addresses.insert(settings.admin->address);
  return addresses;
}

}  // namespace

Reloader::Reloader(io::EventLoop& loop, Service& service, Sources sources, OnStart on_start)
    : loop_(loop),
      service_(service),
      on_start_(std::move(on_start)),
      start_time_(seconds_since_1970()),
      report_{.path = sources.path()},
      loading_(loop, [this] { load(); }),
      settling_(loop, [this] { settle(); }),
      resolving_unreachable_(loop,
                             [this] {
                               service_.membership().resolve_unreachable(resolver_);
                               if (!resolver_.is_idle())
                                 resolving_unreachable_.expire_after(unreachable_scan_interval);
                             }),
      resolver_(loop,
                [this] {
                  is_outdated_ = true;
                  settling_.wake();
                }),
      sources_(std::move(sources)) {}

void Reloader::start(config::Loaded first) {
  accept(std::move(first));
  sources_.watch(loop_, [this](Sources::Kind kind) { changed(kind); });
}

void Reloader::reread() {
  if (stopped_) return;
  sources_.reread();
  resolver_.look_up_all_again();
}

void Reloader::freeze_listeners(bool frozen) {
  listeners_are_frozen_ = frozen;
  settling_.wake();
}

void Reloader::changed(Sources::Kind kind) {
  if (kind != Sources::Kind::configuration) {
    is_outdated_ = true;  // a page may be a credential too
    settling_.wake();
  }
  if (kind != Sources::Kind::credential) return loading_.wake();
  const bool was_refused = latest_ && latest_ != in_force_ && !proposed_;
  if (was_refused) propose(latest_);
}

// Runs again as each awaited page arrives, and when the wait for them times out.
void Reloader::load() {
  if (stopped_) return;
  config::Loaded loaded = sources_.load();
  if (!loaded.settings && sources_.awaits_a_page()) {
    if (!pages_due_) pages_due_ = loop_.now() + new_files_timeout;
    if (loop_.now() < *pages_due_) return loading_.expire_at(*pages_due_);
  }
  pages_due_.reset();
  loading_.never_expire();
  if (loaded.settings) return accept(std::move(loaded));
  latest_.reset();  // an earlier save that is still proposed stays so: it is the last good one
  refuse(loaded.problems);
}

void Reloader::accept(config::Loaded loaded) {
  for (const config::Problem& warning : loaded.warnings) {
    log::warning("{}", config::describe(sources_.path(), warning));
  }
  latest_ = std::make_shared<const config::Settings>(std::move(*loaded.settings));
  propose(latest_);
}

void Reloader::propose(Settings settings) {
  proposed_ = std::move(settings);
  proposed_at_ = loop_.now();
  follow();
  settling_.wake();
}

// Runs whenever something that the service is made from may have changed.
void Reloader::settle() {
  if (stopped_ || is_installing_) return;
  settling_.never_expire();
  if (const auto until = proposal_waits_until()) {
    settling_.expire_at(*until);
  } else if (proposed_ && decide()) {
    return;
  }
  if (is_outdated_ && in_force_) refresh();
}

std::optional<Time> Reloader::proposal_waits_until() const {
  if (!proposed_) return std::nullopt;
  if (listeners_are_frozen_ && listening_addresses(*proposed_) != listening_addresses(*in_force_)) {
    return Time::max();
  }
  Time until = proposed_at_;
  if (!resolver_.has_tried_all()) until = proposed_at_ + new_names_timeout;
  if (sources_.awaits_a_credential()) until = proposed_at_ + new_files_timeout;
  return loop_.now() < until ? std::optional(until) : std::nullopt;
}

// Returns whether the proposal was put in force.
bool Reloader::decide() {
  const Settings settings = std::exchange(proposed_, nullptr);
  const Problems problems = service_.apply(settings, sources_.files(), resolver_);
  if (!problems.empty()) {
    if (in_force_) {
      follow();
      refuse(problems);
    } else {
      on_start_(problems);
    }
    return false;
  }
  is_outdated_ = false;
  const Settings previous = std::exchange(in_force_, settings);
  follow();
  if (!previous) {
    report_.last_time = report_.last_success_time = seconds_since_1970();
    when_installed([] {});
    on_start_({});
    return true;
  }
  if (settings->workers != previous->workers && settings->workers != service_.workers()) {
    log::warning("the new number of workers needs a restart, or SIGUSR2; {} go on serving",
                 service_.workers());
  }
  when_installed([this, settings] { count_success(settings); });
  return true;
}

void Reloader::refresh() {
  is_outdated_ = false;
  for (const config::Problem& problem : service_.apply(in_force_, sources_.files(), resolver_)) {
    log::error("cannot apply new addresses or certificates: {}",
               config::describe(sources_.path(), problem));
  }
  when_installed([] {});
}

void Reloader::when_installed(std::function<void()> then) {
  is_installing_ = true;
  service_.after_workers([this, &loop = loop_, then = std::move(then)] {
    loop.post([this, then] {
      is_installing_ = false;
      settling_.wake();
      service_.tidy();
      then();
    });
  });
}

void Reloader::count_success(const Settings& settings) {
  ++report_.successes;
  report_.last_time = report_.last_success_time = seconds_since_1970();
  if (latest_ == settings) report_.last_error.clear();
  log::info("reloaded {}", sources_.path());
}

void Reloader::refuse(const Problems& problems) {
  ++report_.failures;
  report_.last_time = seconds_since_1970();
  report_.last_error.clear();
  for (const config::Problem& problem : problems) {
    const std::string line = config::describe(sources_.path(), problem);
    log::error("not reloaded, the last good configuration still serves: {}", line);
    report_.last_error.append(report_.last_error.empty() ? "" : "\n").append(line);
  }
}

// The files of a refused configuration are followed too, since mending one may let it in.
void Reloader::follow() {
  std::set<std::string> paths;
  for (const Settings& settings : {in_force_, proposed_, latest_}) {
    if (settings) paths.merge(tls::paths_in(*settings));
  }
  sources_.follow_credentials(std::move(paths));

  std::set<std::string> names;
  if (in_force_) add_names(*in_force_, names);
  if (proposed_) add_names(*proposed_, names);
  const config::Settings& newest = proposed_ ? *proposed_ : *in_force_;
  resolver_.follow(names, newest.dns_servers, newest.dns_hold);
  resolving_unreachable_.wake();
}

void Reloader::add_to(metrics::Report& report) const {
  report.start_time = start_time_;
  report.time = seconds_since_1970();
  report.reloads = report_;
  report.lookups = resolver_.counts();
}

}  // namespace evenkeel::proxy
