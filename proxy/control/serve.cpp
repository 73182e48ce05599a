#include "proxy/control/serve.hpp"

#include <csignal>

#include "config/loader.hpp"
#include "proxy/control/reloader.hpp"
#include "proxy/control/resources.hpp"
#include "proxy/control/signals.hpp"

namespace evenkeel::proxy {
namespace {

int print(const std::string& path, const std::vector<config::Problem>& problems) {
  for (const auto& problem : problems) fmt::print(stderr, "{}\n", config::describe(path, problem));
  return 1;
}

// The life of the process, on the control thread: start, signals, and the end.
class Process {
 public:
  Process(const std::string& path, std::size_t workers, const std::function<void()>& on_ready)
      : service_(loop_, workers, [this] { return report(); }),
        reloader_(loop_, service_, path, [this, path, on_ready](const auto& problems) {
          if (problems.empty()) {
            if (on_ready) on_ready();
            return;
          }
          exit_code_ = print(path, problems);
          loop_.stop();
        }) {}

  int run(config::FileContents contents, config::Settings settings) {
    reloader_.start(std::move(contents), std::move(settings));
    watching_.wake();
    loop_.run();
    return exit_code_;
  }

 private:
  metrics::Report report() const {
    metrics::Report report = service_.report();
    reloader_.add_to(report);
    return report;
  }

  void act_on(int signal) {
    if (signal == SIGHUP) return reloader_.reread();
    if (signal == SIGUSR1) return service_.reopen_access_log();
    shut_down();
  }

  // A second signal does not wait.
  void shut_down() {
    if (drain_ends_ || reloader_.in_force() == nullptr) return loop_.stop();
    log::info("shutting down; client connections to finish: {}", service_.client_connections());
    drain_ends_ = Clock::now() + reloader_.in_force()->timeouts.shutdown;
    reloader_.stop();
    service_.drain();
    watching_.wake();
  }

  void watch() {
    service_.tidy();
    if (!drain_ends_) return watching_.expire_after(std::chrono::seconds(1));
    if (const std::size_t open = service_.client_connections(); open > 0) {
      if (loop_.now() < *drain_ends_) return watching_.expire_after(std::chrono::milliseconds(10));
      log::warning("timeouts.shutdown has passed; client connections cut: {}", open);
    }
    log::info("stopped");
    loop_.stop();
  }

  io::EventLoop loop_;
  Signals signals_{loop_, [this](int signal) { act_on(signal); }};
  Service service_;
  Reloader reloader_;
  io::Chore watching_{loop_, [this] { watch(); }};
  std::optional<Time> drain_ends_;
  int exit_code_ = 0;
};

}  // namespace

int serve(const std::string& path, const std::function<void()>& on_ready) {
  Signals::hold();
  config::FileContents contents = config::read_file(path);
  config::Loaded loaded = config::load(contents, path);
  if (!loaded.settings) return print(path, loaded.problems);

  Process process(path, loaded.settings->workers.value_or(usable_cpus()), on_ready);
  return process.run(std::move(contents), std::move(*loaded.settings));
}

}  // namespace evenkeel::proxy
