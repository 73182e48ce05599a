#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <map>

#include "config/sections/sections.hpp"
#include "config/text.hpp"
#include "config/values/endpoint.hpp"

namespace evenkeel::config {
namespace {

std::optional<bool> read_discover(const Value& value) {
  static constexpr std::array<std::string_view, 2> words{"dns", "off"};
  if (value.is_off()) return false;
  return value.one_of(words) ? std::optional(true) : std::nullopt;
}

// The identity is left empty if the backend has no name.
std::optional<Backend> read_backend(const Value& value, const Pool& pool, bool pool_discovers) {
  const bool detailed = value.is_map();
  const Section section(
      detailed ? value : value.absent(),
      {"address", "name", "weight", "drain", "backup", "discover", "check_port", "max_in_flight"});
  Backend backend;
  assign(backend.identity, section["name"].label());
  assign(backend.weight, section["weight"].integer(1, balancer::max_weight,
                                                   "drain: true to send it no new requests"));
  assign(backend.drain, section["drain"].boolean());
  assign(backend.backup, section["backup"].boolean());
  backend.max_in_flight = read_in_flight_limit(section["max_in_flight"]);
  backend.check_port = section["check_port"].port();
  const auto discover = read_discover(section["discover"]);

  auto endpoint =
      read_backend_endpoint(detailed ? section.require("address", "127.0.0.1:9001") : value);
  if (!endpoint) return std::nullopt;
  backend.address = std::move(endpoint->address);
  backend.tls = endpoint->tls;
  backend.written_address = endpoint->written;

  const bool is_unix = backend.address.is_unix();
  if (is_unix) {
    section.forbid({"check_port"}, "for a Unix socket");
  } else if (!pool.health_check) {
    section.forbid({"check_port"}, "while the pool has no checks",
                   R"(add "health_check", or remove it)");
  }
  const bool has_host_name = !is_unix && !backend.address.ip();
  if (discover == true && !has_host_name) {
    section.forbid({"discover"}, is_unix ? "for a Unix socket" : "for an IP address",
                   "give the backend a host name, or remove it");
  }
  backend.discover = has_host_name && discover.value_or(pool_discovers);
  return backend;
}

// Finds a backend given twice. Two may share an address only if each has a name of its own.
class Roll {
 public:
  void enter(const Backend& backend, bool named, const Value& value) {
    auto address = backend.address;
    if (address.host.ends_with('.')) address.host.pop_back();

    const Entry entry{value.position().line, named};
    const auto [namesake, new_identity] = identities_.emplace(backend.identity, entry);
    const auto [neighbour, new_address] = addresses_.emplace(std::move(address), entry);
    if (!new_identity) {
      reject(value, backend.identity, namesake->second);
    } else if (!new_address && !(named && neighbour->second.named)) {
      reject(value, backend.address.to_string(), neighbour->second);
    }
  }

 private:
  struct Entry {
    int line;
    bool named;
  };

  static void reject(const Value& value, std::string_view backend, Entry first) {
    value.reject(fmt::format("duplicate backend {}", quote(backend)),
                 fmt::format("it is also on line {}: keep one and raise its weight, or give each "
                             "a name of its own",
                             first.line));
  }

  std::map<std::string, Entry> identities_;
  std::map<Address, Entry> addresses_;
};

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

void read_backends(const Section& section, Pool& pool) {
  const bool discovers = read_discover(section["discover"]).value_or(false);
  const auto items = section.require("backends", "[127.0.0.1:9001]").items();
  pool.backends.reserve(items.size());
  Roll roll;
  for (const auto& item : items) {
    auto backend = read_backend(item, pool, discovers);
    if (!backend) continue;
    const bool named = !backend->identity.empty();
    if (!named) backend->identity = backend->address.to_string();
    roll.enter(*backend, named, item);
    pool.backends.push_back(std::move(*backend));
  }

  const bool are_all_read = !items.empty() && pool.backends.size() == items.size();
  const auto is_unix = [](const Backend& backend) { return backend.address.is_unix(); };
  if (const auto port = section["health_check"].find("port");
      port && are_all_read && std::ranges::all_of(pool.backends, is_unix)) {
    port.reject_key(R"("port" does nothing, since every backend is checked on its Unix socket)",
                    "remove it");
  }

  const bool serves_checks = pool.health_check && pool.health_check->tls == pool.tls;
  const bool all_plain = are_all_read && std::ranges::none_of(pool.backends, &Backend::tls);
  if (section["tls"].is_map() && all_plain && !serves_checks) {
    section["tls"].reject_key(R"("tls" does nothing, since no backend of this pool uses TLS)",
                              "write their addresses as https://host:port");
  }
}

}  // namespace evenkeel::config
