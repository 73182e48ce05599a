#include "proxy/http/http1/head_reader.hpp"

#include "proxy/http/http1/field_parser.hpp"
#include "proxy/http/http1/plain_head.hpp"
#include "proxy/http/http1/sloppy_head.hpp"
#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy::http1 {
namespace {

using http::FieldKind;
using http::Framing;
using http::same_ignoring_case;

constexpr std::size_t most_blanks = 8;

// What the fields of a head say about this hop.
struct Hop {
  static constexpr std::size_t most_named = 32;  // each costs a pass over the fields

  bool close = false;
  bool keep_alive = false;
  bool wants_upgrade = false;
  std::size_t named = 0;
  unsigned hosts = 0;
  unsigned codings = 0;
  std::string_view host;
  std::string_view coding;
  std::string_view upgrade;
  std::string_view keep_alive_parameters;

  bool is_chunked() const { return codings == 1 && same_ignoring_case(coding, "chunked"); }
};

// RFC 9110, 7.6.1. Naming a field that the proxy itself relies on does not remove it.
void read_connection_options(std::string_view options, http::Fields& fields, Hop& hop) {
  while (!options.empty()) {
    const std::string_view option = http::take_item(options);
    if (same_ignoring_case(option, "keep-alive")) {
      hop.keep_alive = true;
    } else if (same_ignoring_case(option, "close")) {
      hop.close = true;
    } else if (same_ignoring_case(option, "upgrade")) {
      hop.wants_upgrade = true;
    } else if (++hop.named <= Hop::most_named) {
      for (http::Field& field : fields) {
        if (field.kind < FieldKind::host && same_ignoring_case(field.name, option)) {
          field.kind = FieldKind::hop_by_hop_other;
        }
      }
    }
  }
}

// Leaves the end-to-end fields in the head.
Hop take_hop_fields(http::Head& head) {
  Hop hop;
  for (const http::Field& field : head.fields) {
    switch (field.kind) {
      case FieldKind::connection:
        read_connection_options(field.value, head.fields, hop);
        break;
      case FieldKind::host:
        ++hop.hosts;
        hop.host = field.value;
        break;
      case FieldKind::transfer_encoding:
        ++hop.codings;
        hop.coding = field.value;
        break;
      case FieldKind::upgrade:
        if (hop.upgrade.empty()) hop.upgrade = field.value;
        break;
      case FieldKind::keep_alive:
        hop.keep_alive_parameters = field.value;
        break;
      default:
        break;
    }
  }
  std::erase_if(head.fields, [](const http::Field& field) { return is_taken_out(field.kind); });
  head.keep_alive = !hop.close && (head.version == 11 || hop.keep_alive);
  return hop;
}

// RFC 9112, 3.2.2: the authority of an absolute target replaces Host.
bool to_origin_form(http::RequestHead& head) {
  if (head.target.starts_with('/')) return true;
  if (head.target == "*") return head.method == "OPTIONS";
  if (!http::starts_ignoring_case(head.target, "http://") &&
      !http::starts_ignoring_case(head.target, "https://")) {
    return false;
  }
  const std::string_view rest = head.target.substr(head.target.find("//") + 2);
  head.authority = rest.substr(0, rest.find_first_of("/?"));
  head.target = rest.substr(head.authority.size());
  if (!head.target.starts_with('/')) {
    thread_local std::string rooted;
    head.target = rooted.assign("/").append(head.target);
  }
  return !head.authority.empty() && http::is_valid_authority(head.authority);
}

// After an upgrade to HTTP/2 a client could send requests that no route has seen.
bool offers_http2(std::string_view protocols) {
  while (!protocols.empty()) {
    const std::string_view protocol = http::take_item(protocols);
    if (same_ignoring_case(protocol, "h2c") || same_ignoring_case(protocol, "h2")) return true;
  }
  return false;
}

std::optional<Error> interpret(http::RequestHead& head) {
  const Hop hop = take_hop_fields(head);
  const bool is_old = head.version == 10;
  if (head.method == "CONNECT") return Error::not_implemented;
  if (hop.hosts > 1 || (hop.hosts == 0 && !is_old) || hop.named > Hop::most_named) {
    return Error::bad_request;
  }
  head.authority = hop.host;
  if (!http::is_valid_authority(hop.host) || !to_origin_form(head)) return Error::bad_request;

  head.framing = head.content_length.value_or(0) > 0 ? Framing::length : Framing::none;
  if (hop.codings > 0) {
    if (is_old || head.content_length) return Error::bad_request;
    if (!hop.is_chunked()) return Error::not_implemented;
    head.framing = Framing::chunked;
  }

  // RFC 9110, 7.8 and 10.1.1: Upgrade and Expect mean nothing from an HTTP/1.0 client.
  const bool upgrades = hop.wants_upgrade && !is_old && !offers_http2(hop.upgrade);
  head.upgrade = upgrades ? hop.upgrade : std::string_view();
  if (is_old) http::remove_field(head.fields, "expect");
  return std::nullopt;
}

// As servers write it: timeout=5, Timeout="5" or timeout=5; max=100.
std::optional<std::uint64_t> find_timeout(std::string_view parameters) {
  while (!parameters.empty()) {
    std::string_view value = http::take_item(parameters);
    if (!same_ignoring_case(http::take_item(value, '='), "timeout")) continue;
    value.remove_prefix(std::min(value.find_first_not_of(" \""), value.size()));
    return http::parse_number(value.substr(0, value.find_first_not_of("0123456789")));
  }
  return std::nullopt;
}

bool interpret(http::ResponseHead& head, bool to_head_request) {
  const Hop hop = take_hop_fields(head);
  if (head.status < 100 || hop.named > Hop::most_named) return false;
  head.upgrade = head.status == 101 || head.status == 426 ? hop.upgrade : std::string_view();
  head.keep_alive_seconds = find_timeout(hop.keep_alive_parameters);

  if (head.status < 200 || head.status == 204) {
    // RFC 9110, 8.6 forbids a length here. A backend that gives one may send the bytes too.
    if (head.content_length.value_or(0) > 0 || hop.codings > 0) head.keep_alive = false;
    head.content_length.reset();
    head.framing = head.status == 101 ? Framing::until_close : Framing::none;
  } else if (to_head_request || head.status == 304) {
    head.framing = Framing::none;
  } else if (hop.codings > 0) {
    if (head.version == 10 || head.content_length || !hop.is_chunked()) return false;
    head.framing = Framing::chunked;
  } else if (head.content_length) {
    head.framing = *head.content_length > 0 ? Framing::length : Framing::none;
  } else {
    head.framing = Framing::until_close;
  }
  if (head.framing == Framing::until_close) head.keep_alive = false;
  return true;
}

Parsed parse_quickly(std::string_view text, auto& head) {
  const std::size_t size = parse_plain_head(text, head);
  return size > 0 ? Parsed{Syntax::complete, size} : parse_head(text, head);
}

}  // namespace

// A head nearly always comes whole. One that does not is parsed again only when it has ended.
bool HeadReader::worth_parsing(std::string_view text) {
  return scanned_ == 0 ? !text.empty() : find_empty_line(text, scanned_) != 0;
}

HeadResult HeadReader::need_more(std::string_view text, std::size_t limit, Error if_too_large) {
  scanned_ = static_cast<std::uint32_t>(text.size());
  if (text.size() < limit) return {};
  return {0, if_too_large};
}

HeadResult HeadReader::read_request(std::string_view input, std::size_t limit,
                                    http::RequestHead& head) {
  const std::string_view text = input.substr(0, limit);
  if (!worth_parsing(text)) return need_more(text, limit, Error::head_too_large);
  const Parsed parsed = parse_quickly(text, head);
  if (parsed.syntax == Syntax::incomplete && find_empty_line(text, scanned_) == 0) {
    return need_more(text, limit, Error::head_too_large);
  }
  scanned_ = 0;
  if (parsed.syntax == Syntax::unknown_version) return {0, Error::bad_version};
  if (parsed.syntax != Syntax::complete) return {0, Error::bad_request};
  return {parsed.size, interpret(head)};
}

HeadResult HeadReader::read_response(std::string_view input, std::size_t limit,
                                     bool to_head_request, http::ResponseHead& head) {
  const std::string_view text = input.substr(0, limit);
  // Four line ends at most, so that a stream of them is not skipped again at each call.
  const std::size_t blanks = std::min({text.find_first_not_of("\r\n"), text.size(), most_blanks});
  const std::string_view rest = text.substr(blanks);
  if (!http::starts_ignoring_case("HTTP/1.", rest.substr(0, 7)) &&
      !http::starts_ignoring_case("HTTP/2", rest.substr(0, 6))) {
    return {0, Error::bad_response};
  }

  const bool is_first_look = scanned_ == 0;
  if (is_first_look && blanks == 0 && !text.empty()) {
    const Parsed parsed = parse_quickly(text, head);
    if (parsed.syntax == Syntax::complete && interpret(head, to_head_request)) return {parsed.size};
  }
  const std::size_t size = find_empty_line(rest, scanned_);
  if (size == 0)
    return {0, text.size() < limit ? std::nullopt : std::optional(Error::bad_response)};
  scanned_ = 0;

  const std::string_view whole = text.substr(0, blanks + size);
  const auto reads = [&](std::string_view candidate) {
    return parse_head(candidate, head).syntax == Syntax::complete &&
           interpret(head, to_head_request);
  };
  if (!is_first_look && blanks == 0 && reads(whole)) return {size};
  const Tidied tidied = tidy(whole);
  if (!reads(tidied.text)) return {0, Error::bad_response};
  head.keep_alive = head.keep_alive && !tidied.is_doubtful;
  return {whole.size()};
}

void salvage_request(std::string_view input, http::RequestHead& head) {
  constexpr std::size_t longest_line = 8192;
  head.fields.clear();
  head.authority = head.upgrade = {};
  head.framing = Framing::none;
  std::string_view line = http::take_item(input, '\n').substr(0, longest_line);
  if (line.ends_with('\r')) line.remove_suffix(1);
  head.version = line.ends_with(" HTTP/1.1") ? 11 : line.ends_with(" HTTP/1.0") ? 10 : 0;
  head.method = http::take_item(line, ' ');
  head.target = line.substr(0, line.rfind(" HTTP/"));

  while (input.find('\n') != std::string_view::npos) {
    line = http::take_item(input, '\n');
    if (line.ends_with('\r')) line.remove_suffix(1);
    if (line.empty()) break;
    const std::string_view name = http::take_item(line, ':');
    const http::Field& field =
        head.fields.emplace_back(name, http::trim(line).substr(0, longest_line));
    if (field.kind == FieldKind::host && head.authority.empty()) head.authority = field.value;
  }
}

}  // namespace evenkeel::proxy::http1
