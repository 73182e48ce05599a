#include "proxy/routing/targets.hpp"

#include "config/path.hpp"
#include "config/text.hpp"
#include "proxy/http/syntax.hpp"
#include "proxy/routing/captures.hpp"
#include "proxy/routing/normalisations.hpp"

namespace evenkeel::proxy {
namespace {

// Where a target is put together, before the request keeps it.
std::string& new_target() {
  thread_local std::string target;
  target.clear();
  return target;
}

// With its question mark, which may be all of it.
std::string_view marked_query(const http::RequestHead& head) {
  const std::string_view rest = head.target.substr(head.path().size());
  return rest.starts_with('?') ? rest : std::string_view();
}

void append_escaping(std::string& into, std::string_view text, std::string_view special) {
  constexpr std::string_view hex = "0123456789ABCDEF";
  for (const char c : text) {
    const auto byte = static_cast<unsigned char>(c);
    if (config::is_visible(c) && special.find(c) == std::string_view::npos) {
      into += c;
    } else {
      into += {'%', hex[byte / 16], hex[byte % 16]};
    }
  }
}

// A capture stays one piece of text: it ends no parameter, and browsers find no slash in it that
// the path did not have.
void append_filled(std::string& into, const config::Template& text, const config::Route& route,
                   std::string_view path) {
  const Captures captures =
      text.last_group > 0 ? Captures(*route.path.pattern, path, text) : Captures();
  bool in_query = false;
  for (const auto& piece : text.pieces) {
    into += piece.text;
    in_query = in_query || config::contains_any(piece.text, "?");
    if (piece.group > 0) append_escaping(into, captures[piece.group], in_query ? "\\&=+;" : "\\");
  }
}

// After any query that the location has, and before its fragment.
void add_query(std::string& location, std::string_view query) {
  const std::size_t end = std::min(location.find('#'), location.size());
  std::string text;
  append_escaping(text, query, "");
  if (location.find('?') < end && !text.empty()) {
    text.replace(0, 1, text.size() == 1 || location[end - 1] == '?' ? "" : "&");
  }
  location.insert(end, text);
}

// `//x` would name a host.
void start_with_one_slash(std::string& path) {
  path.replace(0, std::min(path.find_first_not_of('/'), path.size()), "/");
}

// What follows the prefix: in the bytes that were sent, unless they would be another path.
std::string_view rest_as_sent(std::string_view sent, std::string_view path,
                              std::string_view prefix) {
  thread_local std::string scratch;
  const std::string_view rest = path.substr(prefix.size());
  if (!sent.starts_with(prefix)) return rest;
  sent.remove_prefix(prefix.size());
  return sent.starts_with('/') && config::normalise_path(sent, scratch) == rest ? sent : rest;
}

std::optional<std::string_view> rewritten(const config::Route& route,
                                          const config::Template& rewrite,
                                          const http::RequestHead& head, std::string_view path,
                                          bool normalises) {
  std::string& target = new_target();
  append_filled(target, rewrite, route, path);
  if (route.path.kind == config::PathMatch::Kind::prefix) {
    const bool keeps_bytes = !normalises && !may_climb(head.path());
    const auto rest = rest_as_sent(keeps_bytes ? head.path() : path, path, route.path.text);
    if (target.ends_with('/') && !rest.empty()) target.pop_back();
    target += rest;
  }
  start_with_one_slash(target);
  if (may_climb(http::path_of(target))) return std::nullopt;

  if (!config::contains_any(target, "?")) return target.append(marked_query(head));
  if (!head.query().empty() && !target.ends_with('?')) target += '&';
  return target.append(head.query());
}

}  // namespace

std::optional<std::string_view> forwarded_target(const config::Route& route, const Request& request,
                                                 std::string_view path, bool normalises) {
  const http::RequestHead& head = request.head;
  const bool strips = route.strip_prefix && !route.path.text.empty();
  if (path.empty() || !(normalises || strips || route.rewrite)) return head.target;
  if (route.rewrite) {
    const auto target = rewritten(route, *route.rewrite, head, path, normalises);
    return target ? std::optional(request.arena.keep(*target)) : std::nullopt;
  }

  const std::string_view prefix = strips ? std::string_view(route.path.text) : "";
  const std::string_view sent = head.path();
  const std::string_view rest =
      normalises ? path.substr(prefix.size()) : rest_as_sent(sent, path, prefix);
  const std::string_view tail = normalises ? marked_query(head) : head.target.substr(sent.size());
  if (rest == sent && sent.size() + tail.size() == head.target.size()) return head.target;
  return request.arena.keep(rest.empty() ? "/" : rest, tail);
}

std::string_view redirect_location(const config::Route& route, const config::Redirect& redirect,
                                   const Request& request, std::string_view path) {
  const http::RequestHead& head = request.head;
  std::string& location = new_target();
  append_filled(location, redirect.rest, route, path);
  if (redirect.keep_path && !path.empty()) {
    std::string_view kept =
        route.strip_prefix ? rest_as_sent(head.path(), path, route.path.text) : head.path();
    if (redirect.rest.last_group > 0) kept = {};  // the groups have brought what is wanted of it
    if (location.ends_with('/') && !kept.empty()) location.pop_back();
    append_escaping(location, kept, "\\");
  }
  if (redirect.keep_query) add_query(location, marked_query(head));
  // Nothing may read as more of the host.
  const bool ends_host = location.empty() || config::contains_any("/?#", {location.data(), 1});
  if (redirect.origin.empty() || !ends_host) start_with_one_slash(location);
  return request.arena.keep(redirect.origin, location);
}

std::string_view https_location(const Request& request, std::uint16_t port) {
  const http::RequestHead& head = request.head;
  std::string& location =
      new_target().append("https://").append(http::without_port(head.authority));
  if (port != 443) location.append(":").append(http::Digits(port));
  return request.arena.keep(location, head.target == "*" ? "/" : head.target);
}

}  // namespace evenkeel::proxy
