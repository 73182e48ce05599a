#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "config/settings.hpp"

// What a route matches, and what it does.
namespace evenkeel::config {

using Pattern = std::shared_ptr<const re2::RE2>;

// Text with $1 to $9 in it.
struct Template {
  struct Piece {
    std::string text;
    unsigned group = 0;  // whose capture follows the text; zero for none
  };

  std::vector<Piece> pieces;
  unsigned last_group = 0;
};

struct PathMatch {
  enum class Kind : std::uint8_t { exact, pattern, prefix };  // the earlier wins

  Kind kind = Kind::prefix;
  std::string text;  // normalised; a prefix has no final slash, so the empty one covers all
  Pattern pattern;

  bool is_any() const { return kind == Kind::prefix && text.empty(); }
};

// All must hold. An empty list asks nothing.
struct Conditions {
  struct Header {
    std::string name;                 // lower case
    std::vector<std::string> values;  // any of them
  };

  std::vector<std::string> methods;  // upper case
  std::vector<Header> headers;
  std::vector<Cidr> client_ips;
  bool unix_clients = false;  // `unix` among the client_ips

  bool names_clients() const { return unix_clients || !client_ips.empty(); }
  std::size_t count() const {
    return headers.size() + (methods.empty() ? 0 : 1) + (names_clients() ? 1 : 0);
  }
};

struct Header {
  enum class From : std::uint8_t {
    text,
    key,
    scheme,
    port,
    request_id,
    client_certificate,
    backend
  };

  std::string name;
  From from = From::text;
  std::string value;  // From::text
  Key key;            // From::key
};

struct Replacement {
  std::string name;
  Pattern pattern;
  Template with;
};

// Names are tokens, values are safe to write, and no rule touches framing or hop-by-hop fields.
struct HeaderRules {
  std::vector<std::string> remove;
  std::vector<Replacement> replace;
  std::vector<Header> set;

  bool empty() const { return remove.empty() && replace.empty() && set.empty(); }
};

// The body of a response that the proxy makes.
struct Page {
  std::string_view content_type;  // a literal
  std::string body;
};

struct ErrorPage {
  unsigned status = 0;
  std::shared_ptr<const Page> page;
};

struct WeightedPool {
  std::size_t pool = 0;  // in Settings::pools
  double weight = 1;
};

struct Redirect {
  std::string origin;  // scheme://host, which no request can change; empty for a bare path
  Template rest;
  unsigned status = 302;
  bool keep_path = false;
};

struct Respond {
  unsigned status = 200;
  std::shared_ptr<const Page> page;  // null: the status's error page, or no body
};

struct RateLimit {
  Duration interval{};  // in which one request is earned
  std::uint32_t burst = 1;
  std::optional<Key> key;
  std::uint32_t ipv6_prefix = 128;  // the bits of an IPv6 `client_ip` that count
  std::uint64_t identity = 0;       // follows from what the route matches, so it outlives a reload
};

struct RouteTimeouts {
  std::optional<Duration> connect;
  std::optional<Duration> response;
  std::optional<Duration> stream_idle;
};

// A listener's `pool` and `redirect_to_https` are routes too, after those of the file.
struct Route {
  std::optional<std::size_t> index;  // in the file's `routes`
  Position position;

  std::vector<std::size_t> listeners;  // in Settings::listeners; sorted
  // Sorted; lower case, with no port or final dot. "*.suffix" is a wildcard, and "" is any host.
  std::vector<std::string> hosts{""};
  PathMatch path;
  Conditions conditions;

  // Exactly one of these four.
  std::vector<WeightedPool> pools;
  std::optional<Redirect> redirect;
  std::optional<Respond> respond;
  std::optional<std::uint16_t> https_port;  // matches only what did not come over HTTPS

  std::optional<Key> split_by;
  bool strip_prefix = false;
  std::optional<Template> rewrite;
  std::optional<RateLimit> rate_limit;
  RouteTimeouts timeouts;
  std::optional<std::uint64_t> body_bytes;  // absent: `limits.body_bytes`
  HeaderRules request_headers;
  HeaderRules response_headers;
  std::vector<ErrorPage> error_pages;

  // Whether a client would gain by having its request miss this route. A redirect, or a page
  // at one path, is there to be found.
  bool is_access_rule() const {
    const bool withholds =
        respond && (respond->status >= 300 || path.kind != PathMatch::Kind::exact);
    return conditions.count() > 0 || withholds || rate_limit || body_bytes;
  }
  // Of two routes for one host and path, whether this is tried first. Both are in one Settings.
  bool precedes(const Route& other) const {
    const bool counts = path.kind != PathMatch::Kind::pattern;
    if (!counts || conditions.count() == other.conditions.count()) return this < &other;
    return conditions.count() > other.conditions.count();
  }
};

}  // namespace evenkeel::config
