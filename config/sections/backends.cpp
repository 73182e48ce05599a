#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <map>
#include <utility>

#include "config/sections/sections.hpp"
#include "config/text.hpp"
#include "config/values/endpoint.hpp"

namespace evenkeel::config {
namespace {

enum class Discover : std::uint8_t { off, dns, srv };

std::optional<Discover> read_discover(const Value& value) {
  static constexpr std::array<std::string_view, 3> words{"dns", "srv", "off"};
  if (value.is_off()) return Discover::off;
  const auto word = value.one_of(words);
  if (!word) return std::nullopt;
  return word == "dns" ? Discover::dns : Discover::srv;
}

bool is_numeric_or_unix(const Value& address) {
  const auto text = address.is_scalar() ? address.text().value_or("") : "";
  const auto scheme = text.find("://");
  const auto host = host_of(scheme == std::string_view::npos ? text : text.substr(scheme + 3));
  return text.starts_with("unix:") || (host && IpAddress::parse(*host));
}

// Reads one list of backends: a pool's own, or that in a file.
class BackendListReader {
 public:
  // `pool` is null for a file.
  BackendListReader(const Pool* pool, Discover discover) : pool_(pool), discover_(discover) {}

  // Returns whether it was understood.
  bool read(const Value& item) {
    const Section section(item.is_map() ? item : item.absent(),
                          {"address", "name", "weight", "drain", "backup", "discover", "check_port",
                           "max_in_flight", "file", "kubernetes", "scheme"});
    Backend backend = read_options(section);
    const auto discover = read_discover(section["discover"]);
    backend.discover_is_set = discover.has_value();
    backend.discover = discover.value_or(discover_) == Discover::dns;
    if (section["file"] || section["kubernetes"]) {
      if (discover == Discover::srv) section.forbid({"discover"}, "for a list of addresses");
      return read_listed_source(section, item, std::move(backend));
    }
    section.forbid({"scheme"}, R"(beside "address")", "write the address as https://host:port");

    const Value address = item.is_map() ? section.require("address", "127.0.0.1:9001") : item;
    if (discover ? discover == Discover::srv
                 : discover_ == Discover::srv && !is_numeric_or_unix(address)) {
      const auto name = read_srv_name(address);
      if (!name) return false;
      backend.tls = name->tls;
      return add_source(
          {{BackendSource::Kind::srv, name->address.host}, address.position(), backend}, section,
          item);
    }
    return read_single(section, address, item, std::move(backend));
  }

  // A group of a Prometheus file_sd file. Its labels mean nothing here, but for the scheme.
  void read_targets(const Value& group) {
    const Section section(group, {"targets", "labels"});
    const bool tls = section["labels"].find("__scheme__").is_word("https");
    for (const Value& target : section.require("targets", "[10.0.0.1:8080]").items()) {
      const auto endpoint = read_backend_endpoint(target);
      if (!endpoint) continue;
      const std::string identity = endpoint->address.to_string();
      // Prometheus lets one target be in several groups.
      if (!identities_.emplace(identity, Entry{target.position().line}).second) continue;
      backends.push_back({.identity = identity,
                          .address = endpoint->address,
                          .tls = tls || endpoint->tls,
                          .written_address = std::string(endpoint->written)});
    }
  }

  std::vector<Backend> backends;
  std::vector<BackendSource> sources;

 private:
  struct Entry {
    int line = 0;
    bool named = false;
  };

  static Backend read_options(const Section& section) {
    Backend backend;
    assign(backend.identity, section["name"].label());
    assign(backend.weight, section["weight"].integer(1, balancer::max_weight,
                                                     "drain: true to send it no new requests"));
    assign(backend.drain, section["drain"].boolean());
    assign(backend.backup, section["backup"].boolean());
    backend.max_in_flight = read_in_flight_limit(section["max_in_flight"]);
    backend.check_port = section["check_port"].port();
    return backend;
  }

  void forbid_idle_check_port(const Section& section) const {
    if (pool_ == nullptr || pool_->health_check) return;
    section.forbid({"check_port"}, "while the pool has no checks",
                   R"(add "health_check", or remove it)");
  }

  bool read_single(const Section& section, const Value& address, const Value& item,
                   Backend backend) {
    auto endpoint = read_backend_endpoint(address);
    if (!endpoint) return false;
    backend.address = std::move(endpoint->address);
    backend.tls = endpoint->tls;
    backend.written_address = endpoint->written;

    const bool is_unix = backend.address.is_unix();
    if (is_unix) {
      section.forbid({"check_port"}, "for a Unix socket");
    } else {
      forbid_idle_check_port(section);
    }
    if ((is_unix || backend.address.ip()) && std::exchange(backend.discover, false)) {
      section.forbid({"discover"}, is_unix ? "for a Unix socket" : "for an IP address",
                     "give the backend a host name, or remove it");
    }
    const bool named = !backend.identity.empty();
    if (!named) backend.identity = backend.address.to_string();
    reject_if_repeated(backend, named, item);
    backends.push_back(std::move(backend));
    return true;
  }

  bool read_listed_source(const Section& section, const Value& item, Backend defaults) {
    static constexpr std::array<std::string_view, 2> schemes{"http", "https"};
    defaults.tls = section["scheme"].one_of(schemes) == "https";
    std::optional<BackendSource::Id> id;
    const Value value = section["file"] ? section["file"] : section["kubernetes"];
    if (section["file"]) {
      section.forbid({"address", "kubernetes"}, R"(beside "file")", "give each an item of its own");
      if (const auto file = value.file()) id = {BackendSource::Kind::file, file->path};
    } else {
      section.forbid({"address"}, R"(beside "kubernetes")", "give each an item of its own");
      section.forbid({"discover"}, "for pods, which have IP addresses");
      id = read_service(value);
    }
    return id && add_source({*id, value.position(), std::move(defaults)}, section, item);
  }

  bool add_source(BackendSource source, const Section& section, const Value& item) {
    if (pool_ == nullptr) {
      item.reject("a file of backends cannot name another source of backends",
                  R"(move this item to the pool's "backends")");
      return false;
    }
    section.forbid({"name"}, "for a source of several backends");
    forbid_idle_check_port(section);
    if (const auto first = std::ranges::find(sources, source.id, &BackendSource::id);
        first != sources.end()) {
      item.reject(fmt::format("duplicate source of backends {}", quote(source.id.name)),
                  fmt::format("it is also on line {}: keep one", first->position.line));
    }
    sources.push_back(std::move(source));
    return true;
  }

  // Two backends may share an address only if each has a name of its own.
  void reject_if_repeated(const Backend& backend, bool named, const Value& value) {
    auto address = backend.address;
    if (address.host.ends_with('.')) address.host.pop_back();

    const auto reject = [&](std::string_view repeated, Entry first) {
      value.reject(fmt::format("duplicate backend {}", quote(repeated)),
                   fmt::format("it is also on line {}: keep one and raise its weight, or give each "
                               "a name of its own",
                               first.line));
    };
    const Entry entry{value.position().line, named};
    const auto [namesake, new_identity] = identities_.emplace(backend.identity, entry);
    const auto [neighbour, new_address] = addresses_.emplace(std::move(address), entry);
    if (!new_identity) {
      reject(backend.identity, namesake->second);
    } else if (!new_address && !(named && neighbour->second.named)) {
      reject(backend.address.to_string(), neighbour->second);
    }
  }

  const Pool* pool_;
  Discover discover_;
  std::map<std::string, Entry> identities_;
  std::map<Address, Entry> addresses_;
};

bool may_use_tls(const BackendSource& source) {
  return source.defaults.tls || source.id.kind == BackendSource::Kind::file;
}

}  // namespace

BackendTls read_backend_tls(const Value& value) {
  const Section section(value, {"ca", "server_name", "verify", "cert", "key"});
  BackendTls tls{.ca = section["ca"].file()};
  assign(tls.verify, section["verify"].boolean());
  if (tls.ca && !tls.verify) {
    section["ca"].reject_key(R"("ca" does nothing with verify: false)", "remove one of them");
  }
  if (const auto name = section["server_name"].text()) {
    const auto host = host_of(*name);
    if (!host || (contains_any(*name, ":") && !IpAddress::parse(*name))) {
      section["server_name"].invalid("write the name in the certificate, with no scheme or port");
    }
    assign(tls.server_name, host);
    if (tls.server_name.ends_with('.')) tls.server_name.pop_back();
  }
  if (section["cert"] || section["key"]) {
    auto& own = tls.certificate.emplace();
    assign(own.cert, section.require("cert", "me.pem").file());
    assign(own.key, section.require("key", "me.key").file());
  }
  return tls;
}

std::vector<Backend> read_backend_list(const Value& list) {
  BackendListReader reader(nullptr, Discover::off);
  for (const Value& item : list.items()) {
    if (item.find("targets") || item.find("labels")) {
      reader.read_targets(item);
    } else {
      reader.read(item);
    }
  }
  return std::move(reader.backends);
}

void read_backends(const Section& section, Pool& pool) {
  BackendListReader reader(&pool, read_discover(section["discover"]).value_or(Discover::off));
  const auto items = section.require("backends", "[127.0.0.1:9001]").items();
  bool are_all_read = !items.empty();
  for (const auto& item : items) are_all_read = reader.read(item) && are_all_read;
  pool.backends = std::move(reader.backends);
  pool.sources = std::move(reader.sources);

  const auto is_unix = [](const Backend& backend) { return backend.address.is_unix(); };
  if (const auto port = section["health_check"].find("port");
      port && are_all_read && pool.sources.empty() && std::ranges::all_of(pool.backends, is_unix)) {
    port.reject_key(R"("port" does nothing, since every backend is checked on its Unix socket)",
                    "remove it");
  }

  const bool serves_checks = pool.health_check && pool.health_check->tls == pool.tls;
  const bool all_plain = are_all_read && std::ranges::none_of(pool.backends, &Backend::tls) &&
                         std::ranges::none_of(pool.sources, may_use_tls);
  if (section["tls"].is_map() && all_plain && !serves_checks) {
    section["tls"].reject_key(
        R"("tls" does nothing, since no backend of this pool uses TLS)",
        pool.sources.empty()
            ? "write their addresses as https://host:port"
            : R"(add scheme: https beside "kubernetes", or put https:// before an SRV name)");
  }
}

}  // namespace evenkeel::config
