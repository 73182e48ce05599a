#include "proxy/discovery/kubernetes/service_watch.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <fstream>
#include <random>

#include "balancer/random.hpp"
#include "proxy/discovery/kubernetes/endpoint_slices.hpp"
#include "proxy/offload/query.hpp"

namespace evenkeel::proxy::kubernetes {
namespace {

using namespace std::chrono_literals;

constexpr const char* service_account = "/var/run/secrets/kubernetes.io/serviceaccount/";
constexpr std::size_t max_page_bytes = std::size_t{32} << 20U;
constexpr std::size_t max_event_bytes = std::size_t{4} << 20U;  // etcd keeps at most 1.5 MiB
constexpr std::size_t max_pages = 1000;
// A watch can die with no sign, so the server is asked to end it, and soon after we do.
constexpr auto watch_duration = 45s;
constexpr auto watch_grace = 5s;
// The pause before the next request doubles for as long as watches bring no event.
constexpr Duration shortest_pause = 250ms;
constexpr Duration longest_pause_between_watches = 1s;
constexpr Duration longest_pause = 4s;

std::string server_of(const config::Kubernetes& settings) {
  if (!settings.server.empty()) return settings.server;
  // NOLINTBEGIN(concurrency-mt-unsafe): the environment does not change once threads run
  const char* host = std::getenv("KUBERNETES_SERVICE_HOST");
  const char* port = std::getenv("KUBERNETES_SERVICE_PORT");
  // NOLINTEND(concurrency-mt-unsafe)
  if (host == nullptr || port == nullptr) return {};
  return fmt::format(
      fmt::runtime(config::contains_any(host, ":") ? "https://[{}]:{}" : "https://{}:{}"), host,
      port);
}

// The service account's token goes to another server only if it exists, and only over TLS.
std::string credential_path(const config::Kubernetes& settings,
                            const std::optional<config::FileReference>& given, const char* name) {
  if (given) return given->path;
  const std::string path = std::string(service_account) + name;
  const bool applies = settings.server.empty() || (settings.server.starts_with("https://") &&
                                                   ::access(path.c_str(), R_OK) == 0);
  return applies ? path : "";
}

std::string namespace_of(const config::BackendSource::Id& service) {
  std::string name = service.namespace_name;
  if (name.empty()) std::ifstream(std::string(service_account) + "namespace") >> name;
  return name.empty() ? "default" : name;
}

class ServiceWatch final : public SourceWatch, public io::Task {
 public:
  ServiceWatch(io::EventLoop& loop, offload::HttpClient& client, const config::Kubernetes& settings,
               const config::BackendSource::Id& service, OnResult on_result)
      : Task(loop),
        client_(client),
        server_(server_of(settings)),
        port_(service.port),
        on_result_(std::move(on_result)),
        request_{.url = fmt::format("{}/apis/discovery.k8s.io/v1/namespaces/{}/endpointslices"
                                    "?labelSelector=kubernetes.io%2Fservice-name%3D{}",
                                    server_, offload::percent_encode(namespace_of(service)),
                                    service.name),
                 .headers = {{"Accept", "application/json"}},
                 .ca_file = credential_path(settings, settings.ca, "ca.crt"),
                 .bearer_token_file = credential_path(settings, settings.token_file, "token"),
                 .max_body_bytes = max_page_bytes} {
    ask_again();
  }

  void ask_again() override {
    if (!call_) expire_after({});
  }

 private:
  void expire() override {
    if (server_.empty()) {
      return on_result_({.error = "this process is in no pod, so set kubernetes.server"});
    }
    if (is_listed_) return watch();
    slices_ = {};
    list({}, 1);
  }

  void note_change() {
    has_changed_ = true;
    wake();
  }

  // One result for all the events that came together.
  void run() override { report_changes(); }

  void report_changes() {
    if (!std::exchange(has_changed_, false)) return;
    Result result = slices_.backends(port_);
    if (result.error.empty()) result.error = failure_;
    on_result_(std::move(result));
  }

  void list(const std::string& token, std::size_t page) {
    offload::HttpRequest request = request_;
    request.url += "&limit=100";
    if (!token.empty()) request.url += "&continue=" + offload::percent_encode(token);
    call_ = client_.send(std::move(request), [this, page](const offload::HttpResponse& response) {
      if (response.status != 200 || !response.error.empty()) return fail("list", response);
      take_page(response.body, page);
    });
  }

  void take_page(std::string_view text, std::size_t page) try {
    if (const std::string token = slices_.add_page(text); !token.empty()) {
      return page < max_pages ? list(token, page + 1) : fail("the list has over 1000 pages");
    }
    is_listed_ = has_changed_ = true;
    report_changes();
    watch();
  } catch (const std::runtime_error& error) {
    fail(error.what());
  }

  void watch() {
    offload::HttpRequest request = request_;
    request.url +=
        fmt::format("&watch=true&allowWatchBookmarks=true&timeoutSeconds={}&resourceVersion={}",
                    watch_duration.count(), offload::percent_encode(slices_.resource_version()));
    request.timeout = watch_duration + watch_grace;
    watch_began_ = now();
    line_.clear();
    call_ = client_.send(
        std::move(request),
        [this](const offload::HttpResponse& response) { watch_ended(response); },
        [this](std::string_view data) { take_events(data); });
  }

  // Only an open watch ends a failure: a Role may allow the list and not the watch.
  void take_events(std::string_view data) try {
    if (data.empty() && !std::exchange(failure_, {}).empty()) note_change();
    for (std::size_t end = 0; !data.empty(); data.remove_prefix(std::min(end + 1, data.size()))) {
      end = std::min(data.find('\n'), data.size());
      line_.append(data.substr(0, end));
      if (line_.size() > max_event_bytes) return fail("an event is over the limit of 4 MiB");
      if (end == data.size()) break;
      const std::string line = std::exchange(line_, {});
      if (line.find_first_not_of(" \t\r") == std::string::npos) continue;
      const auto event = slices_.apply_event(line);
      if (event == EndpointSlices::Event::expired) return resume(false);
      if (event == EndpointSlices::Event::change) note_change();
      pause_ = {};
    }
  } catch (const std::runtime_error& error) {
    fail(error.what());
  }

  // However a watch that was open has ended, the next one shows whether the server is there.
  void watch_ended(const offload::HttpResponse& response) {
    if (response.status != 200 && response.status != 410) return fail("watch", response);
    if (response.status == 200 && response.error.empty() && !line_.empty()) take_events("\n");
    if (!call_) return;  // its last line has ended it
    if (now() > watch_began_ + longest_pause) pause_ = {};
    resume(response.status == 200 && response.error.empty() && line_.empty());
  }

  void resume(bool is_listed) {
    report_changes();
    call_.reset();
    is_listed_ = is_listed;
    pause_ = std::clamp(pause_ * 2, shortest_pause, longest_pause_between_watches);
    expire_at(watch_began_ + pause_);
  }

  void fail(std::string_view verb, const offload::HttpResponse& response) {
    std::string why = response.error;
    if (why.empty()) why = fmt::format("status {}", response.status);
    if (const auto message = message_of_status(response.body); !message.empty())
      why += ": " + message;
    if (response.status == 401) why += "; check the token";
    if (response.status == 403) why += "; it needs a Role with list and watch on endpointslices";
    fail(fmt::format("cannot {} EndpointSlices at {}: {}", verb, server_, why));
  }

  // Replicas that lost the server together do not come back together.
  void fail(std::string why) {
    report_changes();
    call_.reset();
    is_listed_ = false;
    failure_ = std::move(why);
    pause_ = std::clamp(pause_ * 2, shortest_pause, longest_pause);
    expire_after(std::chrono::duration_cast<Duration>(pause_ * (0.75 + 0.25 * random_.unit())));
    on_result_({.error = failure_});
  }

  offload::HttpClient& client_;
  const std::string server_;
  const std::string port_;
  const OnResult on_result_;
  const offload::HttpRequest request_;  // what lists and watches share
  balancer::Random random_{std::random_device{}()};
  EndpointSlices slices_;
  bool is_listed_ = false;    // the slices are whole, and a watch can go on from them
  bool has_changed_ = false;  // since the last result
  std::string line_;
  std::string failure_;
  Duration pause_{};
  Time watch_began_;
  std::unique_ptr<offload::HttpClient::Call> call_;
};

}  // namespace

std::unique_ptr<SourceWatch> watch_service(io::EventLoop& loop, offload::HttpClient& client,
                                           const config::Kubernetes& settings,
                                           const config::BackendSource::Id& service,
                                           SourceWatch::OnResult on_result) {
  return std::make_unique<ServiceWatch>(loop, client, settings, service, std::move(on_result));
}

}  // namespace evenkeel::proxy::kubernetes
