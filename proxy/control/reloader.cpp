#include "proxy/control/reloader.hpp"

#include "config/loader.hpp"

namespace evenkeel::proxy {
namespace {

// How long a configuration waits for its new names, so that a move to them loses no request.
constexpr Duration patience = std::chrono::seconds(1);

double seconds_since_1970() {
  return std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch()).count();
}

void add_names(const config::Settings& settings, std::set<std::string>& names) {
  for (const config::Pool& pool : settings.pools) {
    for (const config::Backend& backend : pool.backends) {
      if (!backend.address.is_unix() && !backend.address.ip()) names.insert(backend.address.host);
    }
  }
}

}  // namespace

Reloader::Reloader(io::EventLoop& loop, Service& service, std::string path, OnStart on_start)
    : loop_(loop),
      service_(service),
      path_(std::move(path)),
      on_start_(std::move(on_start)),
      start_time_(seconds_since_1970()),
      report_{.path = path_},
      settling_(loop, [this] { settle(); }),
      resolver_(loop, [this] { settling_.wake(); }),
      watcher_([this](const std::string& changed, config::FileContents contents) {
        loop_.post(
            [this, changed, contents = std::move(contents)] { file_changed(changed, contents); });
      }) {}

void Reloader::start(config::FileContents contents, config::Settings settings) {
  contents_ = std::move(contents);
  propose(std::make_shared<const config::Settings>(std::move(settings)));
}

void Reloader::file_changed(const std::string& path, config::FileContents contents) {
  if (stopped_ || !in_force_) return;
  if (path != path_) {
    files_[path] = std::move(contents);
    if (refused_) propose(std::exchange(refused_, nullptr));
    return settling_.wake();
  }
  contents_ = std::move(contents);
  refused_.reset();
  config::Loaded loaded = config::load(contents_, path_);
  if (loaded.settings) {
    return propose(std::make_shared<const config::Settings>(std::move(*loaded.settings)));
  }
  if (proposed_) decide();  // it was saved first, and is the last good one
  refused_.reset();
  refuse(loaded.problems);
}

void Reloader::propose(std::shared_ptr<const config::Settings> settings) {
  proposed_ = std::move(settings);
  patience_ends_ = loop_.now() + patience;
  std::set<std::string> names;
  if (in_force_) add_names(*in_force_, names);
  add_names(*proposed_, names);
  resolver_.follow(names, proposed_->dns_servers);
  settling_.wake();
}

// Runs whenever something that the service is made from may have changed.
void Reloader::settle() {
  if (stopped_) return;
  if (proposed_ && !resolver_.has_tried_all() && loop_.now() < patience_ends_) {
    return settling_.expire_at(patience_ends_);
  }
  settling_.never_expire();
  if (proposed_) {
    decide();
    if (!refused_) return;
  }
  if (!in_force_) return;
  for (const config::Problem& problem : service_.apply(in_force_, files_, resolver_)) {
    log::error("cannot apply new addresses or certificates: {}", config::describe(path_, problem));
  }
}

void Reloader::decide() {
  const auto settings = std::exchange(proposed_, nullptr);
  tls::Files files;
  for (const std::string& path : tls::paths_in(*settings)) files[path] = config::read_file(path);
  const auto problems = service_.apply(settings, files, resolver_);
  const auto previous = in_force_;
  if (problems.empty()) {
    in_force_ = settings;
    report_.last_time = report_.last_success_time = seconds_since_1970();
    report_.last_error.clear();
  } else {
    refused_ = settings;
    files.merge(files_);
  }
  files_ = std::move(files);
  if (in_force_) follow();
  if (!previous) return on_start_(problems);
  if (!problems.empty()) return refuse(problems);

  ++report_.successes;
  log::info("reloaded {}", path_);
  if (settings->workers != previous->workers && settings->workers != service_.workers()) {
    log::warning("the new number of workers needs a restart; {} go on serving", service_.workers());
  }
}

void Reloader::refuse(const std::vector<config::Problem>& problems) {
  ++report_.failures;
  report_.last_time = seconds_since_1970();
  report_.last_error.clear();
  for (const config::Problem& problem : problems) {
    const std::string line = config::describe(path_, problem);
    log::error("not reloaded, the last good configuration still serves: {}", line);
    report_.last_error.append(report_.last_error.empty() ? "" : "\n").append(line);
  }
}

void Reloader::follow() {
  std::set<std::string> names;
  add_names(*in_force_, names);
  resolver_.follow(names, in_force_->dns_servers);
  tls::Files all = files_;
  all[path_] = contents_;
  watcher_.follow(std::move(all));
}

void Reloader::add_to(metrics::Report& report) const {
  report.start_time = start_time_;
  report.time = seconds_since_1970();
  report.reloads = report_;
  report.lookups = resolver_.counts();
}

}  // namespace evenkeel::proxy
