#include "cli/locate.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>

#include "cli/input/load_file.hpp"
#include "cli/input/model_pool.hpp"
#include "cli/input/usage_error.hpp"
#include "cli/report/report.hpp"
#include "config/values/endpoint.hpp"

namespace evenkeel::cli {
namespace {

constexpr std::size_t most_listed = 1'000;

const config::Pool& chosen_pool(const config::Settings& settings, const std::string& name) {
  if (name.empty() && settings.pools.size() == 1) return settings.pools.front();
  std::string names;
  for (const config::Pool& pool : settings.pools) {
    if (pool.name == name) return pool;
    names += (names.empty() ? "" : ", ") + pool.name;
  }
  throw UsageError(fmt::format(
      "{}; give --pool one of: {}",
      name.empty() ? "there are several pools" : fmt::format("there is no pool \"{}\"", name),
      names));
}

// Of a whole URL, the part that a client would send as the key. Anything else is left alone.
std::string part_of_url(const std::string& key, config::Key::Source source) {
  using enum config::Key::Source;
  if (!key.starts_with("http://") && !key.starts_with("https://")) return key;
  const std::string url = key.substr(0, key.find('#')).substr(key.find("//") + 2);
  const std::size_t target = std::min(url.find_first_of("/?"), url.size());
  if (source == host) return url.substr(0, target);
  if (source != path && source != uri) return key;
  return (url[target] == '/' ? "" : "/") + url.substr(target);
}

// The key as the proxy takes it from a request.
std::string as_hashed(const std::string& given, config::Key::Source source) {
  const std::string key = part_of_url(given, source);
  if (source == config::Key::Source::client_ip) {
    if (const auto address = IpAddress::parse(key)) return address->to_string();
  }
  if (source == config::Key::Source::host) {
    if (auto host = config::host_of(key)) {
      if (host->ends_with('.')) host->pop_back();
      return key.starts_with('[') ? '[' + *host + ']' : *host;
    }
  }
  return source == config::Key::Source::path ? key.substr(0, key.find('?')) : key;
}

// Each is the owner once those before it are down.
std::vector<const config::Backend*> owners_in_turn(const config::Pool& pool,
                                                   const std::string& key) {
  const balancer::Pool model = model_of(pool);
  std::vector<const config::Backend*> owners;
  while (owners.size() < most_listed) {
    const auto member = owner_of(model, key);
    if (!member) break;
    owners.push_back(&pool.backends[*member]);
    model.members()[*member].backend->set_health(balancer::Health::down);
  }
  return owners;
}

Report describe(const config::Pool& pool, const std::vector<const config::Backend*>& owners) {
  Table order{.key = "order", .columns = {{"name"}, {"address"}, {"backup"}}};
  std::vector<std::string> fallbacks;
  for (const config::Backend* owner : owners) {
    order.rows.push_back({owner->identity, owner->address.to_string(), owner->backup});
    if (owner != owners.front()) fallbacks.push_back(owner->address.to_string());
  }
  return {.fields = {{{"pool"}, pool.name},
                     {{"owner"}, owners.front()->address.to_string()},
                     {{"fallbacks"}, fallbacks}},
          .tables = {order}};
}

}  // namespace

int locate(const LocateOptions& options) {
  const auto settings = load_and_report(options.file, options.expand_env).settings;
  if (!settings) return 1;
  const config::Pool& pool = chosen_pool(*settings, options.pool);
  if (!pool.key) {
    throw std::runtime_error(
        fmt::format("pool {} uses {}, which gives keys no owner; consistent_hash and rendezvous do",
                    pool.name, pool.balancing.strategy.type));
  }
  const std::string key = as_hashed(options.key, pool.key->source);
  if (key.empty()) throw UsageError("an empty key has no owner: it is balanced by load");
  const auto owners = owners_in_turn(pool, key);
  if (owners.empty()) {
    throw std::runtime_error(fmt::format("pool {} has no backend that takes requests", pool.name));
  }

  if (options.json) {
    print_json(describe(pool, owners));
  } else {
    for (const config::Backend* owner : owners) fmt::print("{}\n", owner->address.to_string());
  }
  return 0;
}

}  // namespace evenkeel::cli
