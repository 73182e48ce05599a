#include "proxy/http/http1/sloppy_head.hpp"

#include <fmt/core.h>

#include <vector>

#include "config/text.hpp"
#include "proxy/http/http1/field_parser.hpp"
#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy::http1 {
namespace {

std::string_view take_line(std::string_view& text) {
  std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(line.size() + 1, text.size()));
  if (line.ends_with('\r')) line.remove_suffix(1);
  return line;
}

std::string_view take_word(std::string_view& line) {
  const std::string_view word = line.substr(0, line.find_first_of(" \t"));
  line = http::trim(line.substr(word.size()));
  return word;
}

// A zero byte and a bare CR stay, to be refused: clients differ over those.
void append_printable(std::string& out, std::string_view text) {
  for (const char c : text) {
    const bool stays = !config::is_control(c) || c == '\t' || c == '\0' || c == '\r';
    out += stays ? c : ' ';
  }
}

// Some gateways copy the status line of an HTTP/2 response into an HTTP/1 one.
bool claims_http2(std::string_view line) {
  const std::string_view version = take_word(line);
  return http::same_ignoring_case(version, "HTTP/2") ||
         http::same_ignoring_case(version, "HTTP/2.0");
}

void append_status_line(std::string& out, std::string_view line) {
  const std::string_view version = take_word(line);
  const bool is_later = version.size() == 8 && http::starts_ignoring_case(version, "HTTP/1.") &&
                        version[7] >= '1' && version[7] <= '9';  // RFC 9110, 2.5
  const bool is_old = http::same_ignoring_case(version, "HTTP/1.0");
  out.append(is_later || claims_http2(version) ? "HTTP/1.1" : is_old ? "HTTP/1.0" : version);
  const std::string_view status = line.substr(0, line.find_first_not_of("0123456789"));
  out.append(" ").append(status).append(" ");
  append_printable(out, http::trim(line.substr(status.size())));
  out.append("\r\n");
}

struct Line {
  std::string_view name;  // the whole line, if it has no colon
  std::optional<std::string> value;

  bool is(std::string_view known) const { return value && http::same_ignoring_case(name, known); }
};

std::vector<Line> unfold(std::string_view text) {
  std::vector<Line> lines;
  for (std::string_view line = take_line(text); !line.empty(); line = take_line(text)) {
    const std::size_t colon = line.find(':');
    if ((line.front() == ' ' || line.front() == '\t') && !lines.empty() && lines.back().value) {
      lines.back().value->append(" ").append(http::trim(line));
    } else if (colon == std::string_view::npos) {
      lines.push_back({line});
    } else {
      lines.push_back({http::trim(line.substr(0, colon)), std::string(line.substr(colon + 1))});
    }
  }
  return lines;
}

// What all the Transfer-Encoding lines come to. `identity` and empty items say nothing.
struct Codings {
  bool has_chunked = false;
  bool has_others = false;
  bool is_padded = false;  // with more than one plain `chunked`
};

Codings codings_in(const std::vector<Line>& lines) {
  Codings codings;
  for (const Line& line : lines) {
    if (!line.is("transfer-encoding")) continue;
    std::string_view list = http::trim(*line.value);
    if (codings.has_chunked || !http::same_ignoring_case(list, "chunked")) codings.is_padded = true;
    while (!list.empty()) {
      const std::string_view coding = http::take_item(list);
      if (http::same_ignoring_case(coding, "chunked")) {
        codings.has_chunked = true;
      } else if (!coding.empty() && !http::same_ignoring_case(coding, "identity")) {
        codings.has_others = true;
      }
    }
  }
  return codings;
}

// The parser wants a list of tokens, while servers write `keep alive`, `"close"` or
// `keep-alive; timeout=5`. Parameters go, and whatever else is no token separates two.
std::string tokens_in(std::string_view list) {
  std::string tokens;
  while (!list.empty()) {
    const std::string_view item = http::take_item(list);
    for (const char& c : item.substr(0, item.find(';'))) {
      tokens += config::is_token({&c, 1}) || c == '\0' || c == '\r' ? c : ',';
    }
    tokens += ',';
  }
  return tokens;
}

bool parses(std::string_view head) {
  http::ResponseHead parsed;
  return parse_head(head, parsed).syntax == Syntax::complete && parsed.status >= 100;
}

}  // namespace

Tidied tidy(std::string_view head) {
  thread_local std::string text;
  text.clear();
  const std::size_t start = head.find_first_not_of("\r\n");
  head.remove_prefix(std::min(start, head.size()));
  const std::string_view status_line = take_line(head);
  append_status_line(text, status_line);

  std::vector<Line> lines = unfold(head);
  const Codings codings = codings_in(lines);
  bool is_doubtful = start != 0 || claims_http2(status_line) || codings.is_padded;
  if (codings.has_chunked && !codings.has_others) text.append("Transfer-Encoding: chunked\r\n");
  for (Line& line : lines) {
    if (line.is("transfer-encoding") && !codings.has_others) continue;
    const bool is_unnamed = line.value && !config::is_token(line.name);
    if (is_unnamed || (codings.has_chunked && line.is("content-length"))) {
      is_doubtful = true;
      continue;
    }
    if (line.is("connection") || line.is("proxy-connection")) line.value = tokens_in(*line.value);
    text.append(line.name).append(line.value ? ":" : "");
    if (line.value) append_printable(text, *line.value);
    text.append("\r\n");
  }
  return {text.append("\r\n"), is_doubtful};
}

std::string explain_refusal(std::string_view input, std::size_t limit) {
  std::string_view text = input.substr(std::min(input.find_first_not_of("\r\n"), input.size()));
  const std::string_view first = text;
  std::string start;
  append_status_line(start, take_line(text));
  if (!parses(start + "\r\n"))
    return "its response has a malformed status line: " + quote_line(first);

  std::uint32_t scanned = 0;
  const std::size_t size = find_empty_line(first.substr(0, limit), scanned);
  if (size == 0 || input.size() - first.size() + size > limit) {
    return fmt::format("its response's head is over limits.header_bytes ({}): {}", limit,
                       quote_line(first));
  }
  std::string_view framing = first;
  for (std::string_view rest = text; !take_line(text).empty(); rest = text) {
    const std::string_view line = rest.substr(0, rest.size() - text.size());
    if (!line.starts_with(' ') && !line.starts_with('\t') &&
        !parses(tidy(start + std::string(line)).text)) {
      return "its response has a malformed line: " + quote_line(line);
    }
    if (http::starts_ignoring_case(line, "content-length") ||
        http::starts_ignoring_case(line, "transfer-encoding")) {
      framing = line;
    }
  }
  return "its response is malformed, with framing that is ambiguous or unknown: " +
         quote_line(framing);
}

std::string quote_line(std::string_view text) {
  constexpr std::size_t longest = 200;
  const std::string_view line = take_line(text);
  std::string quoted = "\"";
  for (const char c : line.substr(0, longest)) {
    const bool is_plain = (c == ' ' || config::is_visible(c)) && c != '"' && c != '\\';
    quoted +=
        is_plain ? std::string(1, c) : fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
  }
  return quoted + (line.size() > longest ? "...\"" : "\"");
}

}  // namespace evenkeel::proxy::http1
