#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "balancer/options.hpp"
#include "config/address.hpp"
#include "config/problem.hpp"

// A validated configuration file. The initial values here are the documented defaults.
namespace evenkeel::config {

inline constexpr std::uint32_t max_attempts = 10;
inline constexpr std::uint32_t max_streams = 65'536;

// A file that the configuration names.
struct FileReference {
  std::string path;  // absolute, with symbolic links left in it
  Position position;

  bool operator==(const FileReference& other) const { return path == other.path; }
};

struct Certificate {
  FileReference cert;
  FileReference key;

  bool operator==(const Certificate&) const = default;
};

enum class TlsVersion : std::uint8_t { v1_2, v1_3 };

struct Listener {
  enum class Mode : std::uint8_t { http, tcp };

  Address address;  // an IP address, or empty; `localhost` is read as 127.0.0.1
  Position position;
  std::vector<Certificate> certificates;       // empty: plain HTTP
  std::optional<std::uint16_t> redirect_port;  // `redirect_to_https`: where it sends clients
  std::string name;
  std::string pool;  // for whatever no route of its own takes; may be empty
  Mode mode = Mode::http;
  bool reads_sni = false;  // of a TCP listener: where a client goes depends on its ClientHello
  bool proxy_protocol = false;
  std::optional<unsigned> socket_mode;     // a Unix socket's permissions; absent: by the umask
  std::optional<FileReference> client_ca;  // present: clients must show a certificate
  std::optional<FileReference> client_crl;
  bool client_auth_is_optional = false;   // with `client_ca`, a client may still show none
  std::optional<TlsVersion> min_version;  // absent: 1.2, or the system's if that is higher
  bool strict_sni = false;
};

struct Admin {
  Address address{"127.0.0.1", 9180};
  bool is_default = true;  // the file gave no address, so a taken port is only a warning
  Position position;
};

struct AccessLog {
  enum class Format { json, combined };

  std::string path = "stdout";  // stdout, stderr or an absolute path
  Format format = Format::json;
  Position position;
};

struct Limits {
  std::size_t header_bytes = std::size_t{64} * 1024;
  std::optional<std::uint64_t> body_bytes;   // absent: unlimited
  std::optional<std::uint32_t> connections;  // absent: from the descriptor limit
  std::uint32_t streams = 1024;              // at once, on a client's HTTP/2 connection
};

struct ClientTimeouts {
  Duration request_head = std::chrono::seconds(10);
  Duration keep_alive = std::chrono::seconds(75);
  Duration stall = std::chrono::seconds(60);
  Duration shutdown = std::chrono::seconds(30);
  Duration shutdown_delay{};
};

// The part of a request that a hashed strategy or a sticky table looks at.
struct Key {
  enum class Source { client_ip, host, path, uri, header, cookie, query };

  Source source = Source::client_ip;
  std::string name;  // of the header, cookie or query parameter

  bool operator==(const Key&) const = default;
};

struct Backend {
  std::string identity;  // its name, else its address
  Address address;
  bool tls = false;  // https://
  std::uint32_t weight = 1;
  bool drain = false;
  bool backup = false;
  bool discover = false;        // `discover: dns`: each address of the name is a backend
  std::string written_address;  // in the file's spelling, less any scheme: nginx's ring hashes it
  std::optional<std::uint16_t> check_port;
  std::optional<balancer::InFlightLimit> max_in_flight;  // absent: the pool's
};

struct StatusRange {
  unsigned first = 0;
  unsigned last = 0;

  bool operator==(const StatusRange&) const = default;
};

struct BackendTls {
  std::optional<FileReference> ca;  // absent: the system's authorities
  std::string server_name;          // empty: the backend's host
  bool verify = true;
  std::optional<Certificate> certificate;  // our own, for backends that ask for one

  bool operator==(const BackendTls&) const = default;
};

struct HealthCheck {
  enum class Type : std::uint8_t { http, tcp, grpc };

  Type type = Type::http;
  std::optional<std::uint16_t> port;  // absent: the backend's own
  std::optional<BackendTls> tls;      // absent: as the pool's traffic
  bool in_clear = false;              // `tls: off`, though the traffic may use TLS
  bool close_when_down = false;
  std::string service;  // of a gRPC check; empty: the server as a whole
  std::string path = "/";
  std::string host;  // empty: the backend's address
  std::vector<StatusRange> statuses{{200, 399}};
  Duration interval = std::chrono::seconds(2);
  Duration timeout = std::chrono::seconds(1);
  std::uint32_t rise = 2;
  std::uint32_t fall = 3;

  bool operator==(const HealthCheck&) const = default;
};

struct BackendTimeouts {
  Duration connect = std::chrono::seconds(2);
  Duration response = std::chrono::seconds(60);
  Duration stream_idle = std::chrono::minutes(10);  // Duration::max(): off
  bool stream_idle_is_set = false;                  // only then does it bind TCP and gRPC
  Duration pooled_idle = std::chrono::seconds(4);   // zero: no pooling
};

enum class Protocol : std::uint8_t { http1, http2 };
enum class ProxyProtocol : std::uint8_t { off, v1, v2 };

// For each connection to a backend.
struct Http2Options {
  std::uint32_t max_streams = 100;
  std::optional<Duration> ping_timeout;  // absent: `timeouts.response`; Duration::max(): off
};

struct Pool {
  std::string name;
  std::vector<Backend> backends;
  balancer::PoolOptions balancing;
  std::optional<Key> key;         // present with a hashed strategy
  std::optional<Key> sticky_key;  // for `sticky: {cookie}` this is that cookie
  std::optional<HealthCheck> health_check;
  std::uint32_t attempts = 3;
  bool attempts_is_set = false;
  BackendTimeouts timeouts;
  BackendTls tls;
  Protocol protocol = Protocol::http1;
  Http2Options http2;
  bool raw_target = false;
  ProxyProtocol proxy_protocol = ProxyProtocol::off;
  std::vector<StatusRange> retry_statuses;
};

// These two are in config/route.hpp, which few need.
struct Route;
struct ErrorPage;

struct Settings {
  Settings();
  Settings(const Settings&);
  Settings(Settings&&) noexcept;
  Settings& operator=(const Settings&);
  Settings& operator=(Settings&&) noexcept;
  ~Settings();

  std::optional<std::uint32_t> workers;  // absent: auto
  std::vector<Listener> listeners;
  std::optional<Admin> admin = Admin{};  // absent: `admin: off`
  std::vector<Cidr> trusted_proxies;
  bool trusts_unix_peers = false;  // `unix` among the trusted proxies
  std::optional<AccessLog> access_log;
  Limits limits;
  ClientTimeouts timeouts;
  std::vector<Address> dns_servers;  // IP addresses; empty: the system's
  Duration dns_hold = std::chrono::seconds(30);
  std::vector<Route> routes;  // a file with one pool and no routes gets a catch-all
  std::vector<ErrorPage> error_pages;
  std::vector<Pool> pools;
};

}  // namespace evenkeel::config
