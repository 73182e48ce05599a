#include "config/backend_sources.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <map>
#include <unordered_set>

#include "balancer/strategies/catalogue.hpp"
#include "config/sections/sections.hpp"

namespace evenkeel::config {

BackendFile read_backend_file(const BackendSource& source, const FileContents& contents,
                              bool expand_env, Usage& usage) {
  const std::string& path = source.id.name;
  if (!contents.error.empty()) {
    return {.problems = {{source.position, fmt::format("cannot read {}: {}", path, contents.error),
                          advice_on(path, contents)}}};
  }
  const auto file = std::make_shared<const std::string>(path);
  Problems problems;
  BackendFile result;
  try {
    const Document document(contents.bytes, file, expand_env, usage, problems);
    const Node* root = document.root();
    if (root == nullptr) {
      problems.add({.file = file}, "the file is empty", "list its backends, or write [] for none");
    } else if (!problems.any()) {
      const Origin origin{{}, problems, expand_env};
      result.backends = read_backend_list({origin, root, "backends", root->position});
    }
  } catch (FatalProblem& fatal) {
    problems.add_last(std::move(fatal));
  }
  result.problems = problems.take_errors();
  return result;
}

void add_listed_backends(std::vector<Backend>& backends, const BackendSource& source,
                         const std::vector<Backend>& listed) {
  std::unordered_set<std::string> taken;
  for (const Backend& backend : backends) taken.insert(backend.identity);
  const Backend& defaults = source.defaults;
  for (const Backend& found : listed) {
    if (taken.contains(found.identity)) continue;
    Backend& backend = backends.emplace_back(found);
    backend.weight = static_cast<std::uint32_t>(std::min<std::uint64_t>(
        std::uint64_t{found.weight} * defaults.weight, balancer::max_weight));
    backend.drain |= defaults.drain;
    backend.backup |= defaults.backup;
    if (!backend.max_in_flight) backend.max_in_flight = defaults.max_in_flight;
    if (backend.address.is_unix()) continue;
    backend.tls |= defaults.tls;
    if (!backend.check_port) backend.check_port = defaults.check_port;
    if (defaults.discover && !backend.discover_is_set) backend.discover = !backend.address.ip();
  }
}

void add_backends_of_files(Settings& settings, const Surroundings& surroundings,
                           Problems& problems) {
  const auto is_file = [](const BackendSource& source) {
    return source.id.kind == BackendSource::Kind::file;
  };
  Usage usage = settings.usage;
  std::map<std::string, BackendFile> files;
  for (Pool& pool : settings.pools) {
    for (const BackendSource& source : pool.sources) {
      if (!is_file(source)) continue;
      const auto [entry, is_new] = files.try_emplace(source.id.name);
      BackendFile& file = entry->second;
      if (is_new) {
        file = read_backend_file(source, surroundings.read(source.id.name), surroundings.expand_env,
                                 usage);
        for (const auto& [at, cause, hint] : file.problems) problems.add(at, cause, hint);
      }
      add_listed_backends(pool.backends, source, file.backends);
      if (const std::string excess = excess_of_ring(pool, pool.backends); !excess.empty()) {
        problems.add(source.position, excess, "lower the weights or virtual_nodes");
      }
    }
    std::erase_if(pool.sources, is_file);
  }
}

std::string excess_of_ring(const Pool& pool, const std::vector<Backend>& backends) {
  constexpr std::uint64_t nginx_points = 160;
  const auto& options = pool.balancing.strategy;
  const auto& taken = balancer::strategy_named(options.type).options;
  if (std::ranges::find(taken, "virtual_nodes") == taken.end()) return {};

  std::uint64_t weight = 0;
  for (const Backend& backend : backends) weight += backend.weight;
  const auto per_weight = options.compatible_with_nginx ? nginx_points : options.virtual_nodes;
  if (weight <= balancer::max_virtual_nodes / per_weight) return {};
  return fmt::format(
      "a total weight of {} with {} virtual nodes each is more than the limit of {} (2^24) virtual "
      "nodes in a pool",
      weight, per_weight, balancer::max_virtual_nodes);
}

std::string_view name_of(BackendSource::Kind kind) {
  static constexpr std::array<std::string_view, 3> names{"file", "srv", "kubernetes"};
  return names.at(static_cast<std::size_t>(kind));
}

std::string name_of(const BackendSource::Id& id) {
  return (id.namespace_name.empty() ? "" : id.namespace_name + '/') + id.name +
         (id.port.empty() ? "" : ':' + id.port);
}

}  // namespace evenkeel::config
