#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "config/file_contents.hpp"
#include "metrics/report.hpp"
#include "proxy/discovery/dns/resolver.hpp"
#include "proxy/discovery/source_watch.hpp"
#include "proxy/offload/http_client.hpp"

namespace evenkeel::proxy {

// Empty if the backend has an IP address or a Unix socket.
std::string name_to_resolve(const config::Backend& backend);

// What the settings leave open about backends: the lists of their sources, and the addresses of
// their host names. A source that fails keeps its last list.
class Discovery final : private io::Task {
 public:
  using Settings = std::shared_ptr<const config::Settings>;
  using Backends = std::vector<config::Backend>;
  using Lists = std::map<config::BackendSource::Id, Backends>;

  struct Files {
    std::string main_path;  // for messages
    bool expand_env = false;
    // Null until the file has been seen whole.
    std::function<const config::FileContents*(const std::string& path)> contents_of;
  };

  // `on_change` is called when there may be changes to take, or a first answer has come.
  Discovery(io::EventLoop& loop, Files files, std::function<void()> on_change);

  // Follows what either of the two names. One may be null.
  void follow(const Settings& in_force, const Settings& proposed);
  void read_files();
  void ask_again();

  // Whether each has answered or failed once.
  bool has_tried_names() const;
  bool has_tried_sources() const;
  // Of files that have never had a good list.
  std::vector<config::Problem> problems_of(const config::Settings& settings) const;

  // A pool's own backends, and those of its sources. `pool` is of settings that are followed.
  std::shared_ptr<const Backends> backends_of(
      const std::shared_ptr<const config::Pool>& pool) const;
  // The pools whose backends or addresses may have changed since the last call.
  std::set<std::string> take_changed_pools(const config::Settings& settings);
  std::vector<metrics::SourceReport> report(const config::Pool& pool) const;

  Resolver& resolver() { return resolver_; }
  const Resolver& resolver() const { return resolver_; }
  // What came over the network, for the process that replaces this one. There it stands until the
  // sources answer.
  Lists export_lists() const;
  void assume(const Lists& lists);

 private:
  struct List {
    Backends backends;
    std::set<std::string> names;
  };

  struct Source {
    std::optional<List> current;
    // A new list waits for its host names, so that a move to them loses no request.
    std::optional<List> waiting;
    Time waits_until;
    bool was_tried = false;
    std::string error;
    std::string last_error;
    std::uint64_t failures = 0;
    config::Kubernetes api;
    std::unique_ptr<SourceWatch> watch;  // null for a file, which has the rest
    std::optional<config::FileContents> contents;
    config::Usage usage;
    std::vector<config::Problem> problems;
  };

  static List list_of(Backends backends);
  std::optional<List> list_of_other_port(const config::BackendSource::Id& id) const;
  void run() override;
  void expire() override { wake(); }
  void begin_watch(const config::BackendSource::Id& id, Source& source);
  void read_file(const config::BackendSource& entry, Source& source);
  void take(const config::BackendSource::Id& id, Source& source, SourceWatch::Result result);
  void follow_names();

  const Files files_;
  const std::function<void()> on_change_;
  Settings newest_;
  std::map<config::BackendSource::Id, config::BackendSource> entries_;  // one that names each
  std::set<std::string> own_names_;  // of the pools' own backends
  std::set<std::string> changed_names_;
  std::set<config::BackendSource::Id> changed_sources_;
  Resolver resolver_;
  std::optional<offload::HttpClient> client_;  // from its first use
  std::map<config::BackendSource::Id, Source> sources_;
};

}  // namespace evenkeel::proxy
