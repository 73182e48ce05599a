#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "proxy/io/blocks.hpp"

// Messages as the exchange sees them, whatever version of HTTP brought them. All text is viewed
// in place, and is good only for the call that it is passed to.
namespace evenkeel::proxy::http {

// The fields that the proxy acts on.
enum class FieldKind : std::uint8_t {
  other,
  authorization,
  cookie,
  expect,
  request_id,
  trailer,
  host,
  content_length,
  forwarded_for,
  forwarded_host,
  forwarded_proto,
  forwarded_other,  // Forwarded, and the rest of X-Forwarded-*
  // From here on: hop-by-hop.
  connection,
  keep_alive,
  transfer_encoding,
  upgrade,
  hop_by_hop_other,
};

FieldKind kind_of(std::string_view name);

// Whether a reader takes such a field out of the head's list.
constexpr bool is_taken_out(FieldKind kind) {
  return kind >= FieldKind::connection || kind == FieldKind::host ||
         kind == FieldKind::content_length;
}

struct Field {
  Field(std::string_view field_name, std::string_view field_value)
      : Field(field_name, field_value, kind_of(field_name)) {}
  Field(std::string_view field_name, std::string_view field_value, FieldKind field_kind)
      : name(field_name), value(field_value), kind(field_kind) {}

  std::string_view name;
  std::string_view value;
  FieldKind kind;
  bool is_never_indexed = false;  // a mark that every hop must keep (RFC 7541, 7.1.3)
};

using Fields = io::BlockVector<Field>;

// How the end of a body is known.
enum class Framing : std::uint8_t { none, length, chunked, until_close };

struct Head {
  Fields fields;  // end-to-end only, and without Content-Length
  Framing framing = Framing::none;
  std::optional<std::uint64_t> content_length;  // as declared, also where no body follows
  std::string_view upgrade;                     // the protocols asked for, or switched to
  unsigned version = 11;                        // 10, 11 or 20; 0 if unknown, or not HTTP
  bool keep_alive = true;
};

std::string_view path_of(std::string_view target);

struct RequestHead : Head {
  std::string_view method;
  std::string_view target;     // in origin form, or "*"
  std::string_view authority;  // taken out of the fields; may be empty
  bool is_grpc = false;        // which asks more of an HTTP/2 connection
  bool target_is_never_indexed = false;
  bool authority_is_never_indexed = false;

  std::string_view path() const;
  std::string_view query() const;
  bool is_idempotent() const;
  bool expects_continue() const;
  // It stands for a TCP connection, of which only the authority may be known.
  bool is_raw() const { return framing == Framing::until_close; }
};

struct ResponseHead : Head {
  unsigned status = 0;
  std::string_view reason;
  std::optional<std::uint64_t> keep_alive_seconds;

  bool is_interim() const { return status < 200 && status != 101; }
};

std::optional<std::string_view> find_field(const Fields& fields, std::string_view name);
void remove_field(Fields& fields, std::string_view name);
// RFC 9110, 6.5.1: framing, routing and hop-by-hop fields may not come as trailers.
void remove_forbidden_trailers(Fields& trailers);
// Nor, in a request, may those that say who sends it: a backend could take them for headers.
void remove_forbidden_request_trailers(Fields& trailers);

// Whether this is a host with an optional port (RFC 3986, 3.2), or empty.
bool is_valid_authority(std::string_view authority);
std::string_view without_port(std::string_view authority);
// The form in which hosts are compared: lower case, with no port and no final dot.
std::string_view plain_host(std::string_view authority, std::string& scratch);
std::string_view reason_phrase(unsigned status);  // empty for the rare ones

}  // namespace evenkeel::proxy::http
