#include "proxy/transport/tls/credentials.hpp"

#include <algorithm>

#include "proxy/io/log.hpp"
#include "proxy/transport/tls/check.hpp"

namespace evenkeel::proxy::tls {
namespace {

std::pair<std::string, bool> trust_of(const config::BackendTls& tls) {
  return {tls.ca ? tls.ca->path : "", tls.verify};
}

template <typename Map>
typename Map::mapped_type entry_of(const Map& map, const typename Map::key_type& key) {
  const auto found = map.find(key);
  return found != map.end() ? found->second : typename Map::mapped_type{};
}

// Brings `loaded` up to date with the files at `paths`, or leaves it as it is and notes why.
void refresh(auto& loaded, const std::vector<std::string>& paths, const Files& files, auto make) {
  loaded.error.clear();
  std::vector<std::string> sources;
  for (const std::string& path : paths) {
    const config::FileContents& file = files.at(path);
    if (!file.error.empty()) {
      loaded.error = fmt::format("{}: {}", path, file.error);
      return;
    }
    sources.push_back(file.bytes);
  }
  if (loaded.context && sources == loaded.sources) return;
  try {
    loaded.context = make(sources);
    loaded.sources = std::move(sources);
  } catch (const Unusable& unusable) {
    loaded.error = unusable.what();
  }
}

void log_changes(std::string_view what, const auto& present, const auto& earlier) {
  for (const auto& [key, loaded] : present) {
    const auto before = entry_of(earlier, key);
    if (!loaded.error.empty() && loaded.error != before.error) {
      log::error("{} {} not reloaded, keeping the last good one: {}", what, key.first,
                 loaded.error);
    } else if (before.context && before.context != loaded.context) {
      log::info("{} {} reloaded", what, key.first);
    }
  }
}

}  // namespace

Files read_files(const config::Settings& settings) {
  Files files;
  const auto read = [&](const config::FileReference& file) {
    if (!files.contains(file.path)) files.emplace(file.path, config::read_file(file.path));
  };
  for (const config::Listener& listener : settings.listeners) {
    for (const config::Certificate& pair : listener.certificates) {
      read(pair.cert);
      read(pair.key);
    }
  }
  for (const config::Pool& pool : settings.pools) {
    if (pool.tls.ca) read(*pool.tls.ca);
  }
  return files;
}

std::vector<config::Problem> check_files(const config::Settings& settings) {
  return Credentials(settings, read_files(settings), {}).problems();
}

Credentials::Credentials(const config::Settings& settings, const Files& files,
                         const Credentials& previous) {
  for (const config::Listener& listener : settings.listeners) {
    for (const auto& pair : listener.certificates) add_identity(pair, files, previous);
  }
  for (const config::Pool& pool : settings.pools) {
    if (pool.tls.ca || std::ranges::any_of(pool.backends, &config::Backend::tls)) {
      add_trust(pool.tls, files, previous);
    }
  }
}

void Credentials::add_identity(const config::Certificate& pair, const Files& files,
                               const Credentials& previous) {
  const Pair key{pair.cert.path, pair.key.path};
  const auto [entry, added] = identities_.try_emplace(key, entry_of(previous.identities_, key));
  if (!added) return;
  Loaded<Identity>& loaded = entry->second;
  refresh(loaded, {key.first, key.second}, files,
          [](const auto& pem) { return std::make_shared<const Identity>(pem[0], pem[1]); });
  if (loaded.context) return;
  problems_.push_back(
      {files.at(key.second).error.empty() ? pair.cert.position : pair.key.position,
       fmt::format("cannot use certificate {} with key {}: {}", key.first, key.second,
                   loaded.error),
       "give a PEM certificate, followed by its chain, and its own unencrypted PEM key"});
}

void Credentials::add_trust(const config::BackendTls& tls, const Files& files,
                            const Credentials& previous) {
  const Trust key = trust_of(tls);
  const auto [entry, added] = trusts_.try_emplace(key, entry_of(previous.trusts_, key));
  if (!added) return;
  Loaded<ClientContext>& loaded = entry->second;
  refresh(loaded, std::vector<std::string>(tls.ca ? 1 : 0, key.first), files, [&](const auto& pem) {
    return std::make_shared<const ClientContext>(tls.ca ? pem.data() : nullptr, tls.verify);
  });
  if (loaded.context) return;
  problems_.push_back({tls.ca ? tls.ca->position : config::Position{},
                       fmt::format("cannot use authority {}: {}", key.first, loaded.error),
                       "give a file of PEM certificates"});
}

void Credentials::log_changes_since(const Credentials& previous) const {
  log_changes("certificate", identities_, previous.identities_);
  log_changes("authority", trusts_, previous.trusts_);
}

std::vector<metrics::CertificateReport> Credentials::report() const {
  std::vector<metrics::CertificateReport> reports;
  for (const auto& [pair, loaded] : identities_) {
    if (!reports.empty() && reports.back().file == pair.first) continue;  // one series a file
    reports.push_back({pair.first, loaded.context->expiry_time(), loaded.error});
  }
  return reports;
}

std::shared_ptr<const ServerContext> Credentials::for_listener(
    const config::Listener& listener) const {
  if (listener.certificates.empty()) return nullptr;
  std::vector<std::shared_ptr<const Identity>> identities;
  identities.reserve(listener.certificates.size());
  for (const config::Certificate& pair : listener.certificates) {
    identities.push_back(identities_.at({pair.cert.path, pair.key.path}).context);
  }
  return std::make_shared<const ServerContext>(std::move(identities));
}

std::shared_ptr<const ClientContext> Credentials::for_pool(const config::Pool& pool) const {
  return entry_of(trusts_, trust_of(pool.tls)).context;
}

}  // namespace evenkeel::proxy::tls
