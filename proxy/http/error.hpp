#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace evenkeel::proxy {

// The errors that the proxy answers with.
enum class Error : std::uint8_t {
  bad_request,
  plain_http,
  no_route,
  head_timeout,
  body_timeout,
  body_too_large,
  head_too_large,
  not_implemented,
  backend_unreachable,
  backend_failed,
  bad_response,
  no_backend,
  too_many_connections,
  out_of_descriptors,
  connect_timeout,
  response_timeout,
  bad_version,
  overloaded,
  rate_limited,
  misdirected,
  cannot_upgrade,
  deadline_exceeded,
  ambiguous_target,
  // From here on: only on a route that has the setting.
  unauthorized,
  auth_overloaded,
  auth_unavailable,
  file_not_found,
  file_forbidden,
  method_not_allowed,
  disk_error,
};

struct ErrorKind {
  std::string_view name;
  unsigned status;
  std::string_view cause;
};

inline constexpr auto error_kinds = std::to_array<ErrorKind>({
    {"bad_request", 400, "the request is malformed"},
    {"plain_http", 400, "plain HTTP was sent to an HTTPS port; use https://"},
    {"no_route", 404, "no route matches this host and path"},
    {"head_timeout", 408, "the request's head did not arrive in time"},
    {"body_timeout", 408, "the request's body stopped arriving"},
    {"body_too_large", 413, "the request's body is over the limit"},
    {"head_too_large", 431, "the request's head is over the limit"},
    {"not_implemented", 501, "the method or transfer coding is not supported"},
    {"backend_unreachable", 502, "could not connect to a backend"},
    {"backend_failed", 502, "the backend closed the connection without answering"},
    {"bad_response", 502, "the backend's response is malformed or its head is over the limit"},
    {"no_backend", 503, "no backend is available"},
    {"too_many_connections", 503, "too many connections"},
    {"out_of_descriptors", 503, "the proxy is out of file descriptors or ports"},
    {"connect_timeout", 504, "timed out connecting to a backend"},
    {"response_timeout", 504, "the backend did not answer in time"},
    {"bad_version", 505, "this version of HTTP is not supported"},
    {"overloaded", 503, "every backend is busy; try again shortly"},
    {"rate_limited", 429, "too many requests"},
    {"misdirected", 421, "this connection cannot serve this host; open a new one"},
    {"cannot_upgrade", 501, "these backends speak HTTP/2, which cannot carry an upgrade"},
    {"deadline_exceeded", 504, "the call's grpc-timeout has passed"},
    {"ambiguous_target", 400,
     "a backend could read this path or host as another; spell it plainly"},
    {"unauthorized", 401, "a user name and password are required"},
    {"auth_overloaded", 503, "too many passwords are waiting to be checked; try again shortly"},
    {"auth_unavailable", 503, "the authentication service did not answer"},
    {"file_not_found", 404, "there is no such file"},
    {"file_forbidden", 403, "the proxy may not read this file"},
    {"method_not_allowed", 405, "a file can only be fetched with GET or HEAD"},
    {"disk_error", 500, "the disk failed or did not answer in time"},
});

constexpr const ErrorKind& kind_of(Error error) {
  return error_kinds.at(static_cast<std::size_t>(error));
}

}  // namespace evenkeel::proxy
