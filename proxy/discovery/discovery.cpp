#include "proxy/discovery/discovery.hpp"

#include <algorithm>

#include "config/backend_sources.hpp"
#include "proxy/discovery/kubernetes/service_watch.hpp"
#include "proxy/discovery/srv_watch.hpp"
#include "proxy/io/log.hpp"

namespace evenkeel::proxy {
namespace {

using SourceKind = config::BackendSource::Kind;

constexpr Duration listed_names_timeout = std::chrono::seconds(1);

void add_host_names(const Discovery::Backends& backends, std::set<std::string>& names) {
  for (const config::Backend& backend : backends) {
    if (std::string name = name_to_resolve(backend); !name.empty()) names.insert(std::move(name));
  }
}

// SRV weights go up to 65535, and a ring has hundreds of points for each unit of weight.
void fit_weights_to_ring(const config::Pool& pool, Discovery::Backends& backends) {
  constexpr std::uint64_t scaled_maximum = 100;
  if (config::excess_of_ring(pool, backends).empty()) return;
  const std::uint64_t largest = std::ranges::max(backends, {}, &config::Backend::weight).weight;
  if (largest <= scaled_maximum) return;
  for (config::Backend& backend : backends) {
    backend.weight =
        static_cast<std::uint32_t>((backend.weight * scaled_maximum + largest - 1) / largest);
  }
}

bool has_source(const Discovery::Settings& settings, const config::BackendSource::Id& id) {
  return settings && std::ranges::any_of(settings->pools, [&](const config::Pool& pool) {
           return std::ranges::find(pool.sources, id, &config::BackendSource::id) !=
                  pool.sources.end();
         });
}

// Adds a problem for each pool whose ring the file's backends would overfill.
void check_rings(const config::Settings& settings, const config::BackendSource::Id& id,
                 config::BackendFile& file) {
  for (const config::Pool& pool : settings.pools) {
    const auto source = std::ranges::find(pool.sources, id, &config::BackendSource::id);
    if (source == pool.sources.end()) continue;
    Discovery::Backends together = pool.backends;
    config::add_listed_backends(together, *source, file.backends);
    if (const std::string excess = config::excess_of_ring(pool, together); !excess.empty()) {
      file.problems.push_back({source->position, excess, "lower the weights or virtual_nodes"});
    }
  }
}

}  // namespace

// The hosts file knows localhost only with no final dot.
std::string name_to_resolve(const config::Backend& backend) {
  const Address& address = backend.address;
  if (address.is_unix() || address.ip()) return {};
  return backend.is_srv_target && address.host != "localhost" ? address.host + '.' : address.host;
}

Discovery::Discovery(io::EventLoop& loop, Files files, std::function<void()> on_change)
    : Task(loop),
      files_(std::move(files)),
      on_change_(std::move(on_change)),
      resolver_(loop, [this](const std::string& name) {
        changed_names_.insert(name);
        wake();
      }) {}

void Discovery::follow(const Settings& in_force, const Settings& proposed) {
  const Settings before = std::exchange(newest_, proposed ? proposed : in_force);
  entries_.clear();
  own_names_.clear();
  for (const Settings& settings : {proposed, in_force}) {
    if (!settings) continue;
    for (const config::Pool& pool : settings->pools) {
      add_host_names(pool.backends, own_names_);
      for (const config::BackendSource& entry : pool.sources) entries_.emplace(entry.id, entry);
    }
  }
  std::erase_if(sources_, [&](const auto& source) { return !entries_.contains(source.first); });
  const bool has_other_dns = before && before->dns_servers != newest_->dns_servers;
  for (const auto& [id, entry] : entries_) {
    const auto [source, is_new] = sources_.try_emplace(id);
    // A proposal may yet be refused, so it does not move a source that is in force.
    const auto& api = (has_source(in_force, id) ? in_force : newest_)->kubernetes;
    const bool has_other_api = std::exchange(source->second.api, api) != api;
    if (is_new) source->second.current = list_of_other_port(id);
    if (is_new || (id.kind == SourceKind::srv ? has_other_dns : has_other_api)) {
      begin_watch(id, source->second);
    }
  }
  follow_names();
  read_files();
}

// If the file has changed a Service's port, the last good pods serve until the new port has some.
std::optional<Discovery::List> Discovery::list_of_other_port(
    const config::BackendSource::Id& id) const {
  if (id.kind != SourceKind::kubernetes) return std::nullopt;
  for (const auto& [other, source] : sources_) {
    const bool is_same_service =
        other.kind == id.kind && other.name == id.name && other.namespace_name == id.namespace_name;
    if (is_same_service && source.current && !has_source(newest_, other)) return source.current;
  }
  return std::nullopt;
}

void Discovery::begin_watch(const config::BackendSource::Id& id, Source& source) {
  const auto on_result = [this, id, &source](SourceWatch::Result result) {
    take(id, source, std::move(result));
  };
  if (id.kind == SourceKind::srv) {
    source.watch = watch_srv(loop(), resolver_, id.name, on_result);
  } else if (id.kind == SourceKind::kubernetes) {
    if (!client_) client_.emplace(loop());
    source.watch = kubernetes::watch_service(loop(), *client_, source.api, id, on_result);
  }
}

void Discovery::ask_again() {
  resolver_.look_up_all_again();
  for (const auto& [id, source] : sources_) {
    if (source.watch) source.watch->ask_again();
  }
}

void Discovery::read_files() {
  for (auto& [id, source] : sources_) {
    if (id.kind == SourceKind::file) read_file(entries_.at(id), source);
  }
}

// A refused file is read again even if it is the same: another may have made room for it.
void Discovery::read_file(const config::BackendSource& entry, Source& source) {
  const config::FileContents* contents = files_.contents_of(entry.id.name);
  if (contents == nullptr) return;
  const bool is_same = source.contents == *contents;
  if (is_same && source.problems.empty()) return;
  source.contents = *contents;

  config::Usage others = newest_->usage;
  for (const auto& [id, other] : sources_) {
    if (&other == &source) continue;
    others.file_bytes += other.usage.file_bytes;
    others.nodes += other.usage.nodes;
    others.text_bytes += other.usage.text_bytes;
  }
  config::Usage all = others;
  config::BackendFile file = config::read_backend_file(entry, *contents, files_.expand_env, all);
  check_rings(*newest_, entry.id, file);
  source.problems = std::move(file.problems);
  if (source.problems.empty()) {
    source.usage = {all.file_bytes - others.file_bytes, all.nodes - others.nodes,
                    all.text_bytes - others.text_bytes};
    return take(entry.id, source, {std::move(file.backends)});
  }
  if (is_same) return;
  constexpr std::size_t most_lines = 10;
  std::string error;
  for (std::size_t i = 0; i < std::min(source.problems.size(), most_lines); ++i) {
    error.append(i == 0 ? "" : "\n").append(config::describe(files_.main_path, source.problems[i]));
  }
  take(entry.id, source, {.error = std::move(error)});
}

Discovery::List Discovery::list_of(Backends backends) {
  List list{std::move(backends)};
  add_host_names(list.backends, list.names);
  return list;
}

void Discovery::take(const config::BackendSource::Id& id, Source& source,
                     SourceWatch::Result result) {
  const bool keeps_last = !result.backends && source.current;
  if (!result.backends) ++source.failures;
  // A file with no last good list refuses the configuration, which is logged as that.
  if (result.error != source.error && (id.kind != SourceKind::file || source.current)) {
    if (result.error.empty()) {
      log::info("{} source {} works again", config::name_of(id.kind), config::name_of(id));
    } else {
      log::error("{} source {} fails{}: {}", config::name_of(id.kind), config::name_of(id),
                 keeps_last ? ", and its last good backends still serve" : "", result.error);
    }
  }
  source.error = std::move(result.error);
  if (!source.error.empty()) source.last_error = source.error;
  if (!std::exchange(source.was_tried, true)) wake();

  const std::optional<List>& latest = source.waiting ? source.waiting : source.current;
  if (!result.backends || (latest && latest->backends == *result.backends)) return;
  if (!source.waiting) source.waits_until = now() + listed_names_timeout;
  source.waiting = list_of(std::move(*result.backends));
  if (!source.waiting->names.empty()) follow_names();
  wake();
}

void Discovery::run() {
  const auto was_tried = [&](const std::string& name) { return resolver_.has_tried(name); };
  Time next = Time::max();
  bool has_dropped_names = false;
  for (auto& [id, source] : sources_) {
    if (!source.waiting) continue;
    if (now() < source.waits_until && !std::ranges::all_of(source.waiting->names, was_tried)) {
      next = std::min(next, source.waits_until);
      continue;
    }
    has_dropped_names |= source.current && !source.current->names.empty();
    source.current = std::exchange(source.waiting, std::nullopt);
    changed_sources_.insert(id);
  }
  if (has_dropped_names) follow_names();
  expire_at(next);
  on_change_();
}

void Discovery::follow_names() {
  std::set<std::string> names = own_names_;
  for (const auto& [id, source] : sources_) {
    if (source.current) names.insert(source.current->names.begin(), source.current->names.end());
    if (source.waiting) names.insert(source.waiting->names.begin(), source.waiting->names.end());
  }
  resolver_.follow(names, newest_->dns_servers, newest_->dns_hold);
}

bool Discovery::has_tried_names() const {
  return std::ranges::all_of(own_names_,
                             [&](const std::string& name) { return resolver_.has_tried(name); });
}

bool Discovery::has_tried_sources() const {
  return std::ranges::all_of(sources_, [](const auto& entry) {
    return entry.second.was_tried && (entry.second.current || !entry.second.waiting);
  });
}

std::vector<config::Problem> Discovery::problems_of(const config::Settings& settings) const {
  std::set<config::Problem> problems;
  for (const config::Pool& pool : settings.pools) {
    for (const config::BackendSource& entry : pool.sources) {
      const Source& source = sources_.at(entry.id);
      if (entry.id.kind != SourceKind::file || source.current || source.waiting) continue;
      problems.insert(source.problems.begin(), source.problems.end());
      if (source.was_tried) continue;
      problems.insert({entry.position, entry.id.name + " is still being written, or slow to read",
                       "it is taken once it is whole"});
    }
  }
  return {problems.begin(), problems.end()};
}

std::shared_ptr<const Discovery::Backends> Discovery::backends_of(
    const std::shared_ptr<const config::Pool>& pool) const {
  if (pool->sources.empty()) return {pool, &pool->backends};
  Backends backends = pool->backends;
  for (const config::BackendSource& entry : pool->sources) {
    const Source& source = sources_.at(entry.id);
    const std::optional<List>& list = source.current ? source.current : source.waiting;
    if (list) config::add_listed_backends(backends, entry, list->backends);
  }
  if (std::ranges::any_of(backends, &config::Backend::is_srv_target)) {
    fit_weights_to_ring(*pool, backends);
  }
  return std::make_shared<const Backends>(std::move(backends));
}

std::set<std::string> Discovery::take_changed_pools(const config::Settings& settings) {
  const auto names = std::exchange(changed_names_, {});
  const auto sources = std::exchange(changed_sources_, {});
  const auto has_moved = [&](const config::Backend& backend) {
    return names.contains(name_to_resolve(backend));
  };
  const auto has_changed = [&](const config::BackendSource& entry) {
    const std::optional<List>& list = sources_.at(entry.id).current;
    return sources.contains(entry.id) ||
           (!names.empty() && list && std::ranges::any_of(list->backends, has_moved));
  };
  std::set<std::string> pools;
  for (const config::Pool& pool : settings.pools) {
    if (std::ranges::any_of(pool.sources, has_changed) ||
        (!names.empty() && std::ranges::any_of(pool.backends, has_moved))) {
      pools.insert(pool.name);
    }
  }
  return pools;
}

std::vector<metrics::SourceReport> Discovery::report(const config::Pool& pool) const {
  std::vector<metrics::SourceReport> reports;
  for (const config::BackendSource& entry : pool.sources) {
    const Source& source = sources_.at(entry.id);
    reports.push_back({.kind = config::name_of(entry.id.kind),
                       .name = config::name_of(entry.id),
                       .error = source.was_tried ? source.error : "it has not answered yet",
                       .last_error = source.last_error,
                       .backends = source.current ? source.current->backends.size() : 0,
                       .failures = source.failures});
  }
  return reports;
}

Discovery::Lists Discovery::export_lists() const {
  Lists lists;
  for (const auto& [id, source] : sources_) {
    if (source.watch && source.current) lists[id] = source.current->backends;
  }
  return lists;
}

void Discovery::assume(const Lists& lists) {
  for (const auto& [id, backends] : lists) {
    const auto source = sources_.find(id);
    if (source != sources_.end() && !source->second.current)
      source->second.current = list_of(backends);
  }
  follow_names();
}

}  // namespace evenkeel::proxy
