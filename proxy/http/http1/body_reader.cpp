#include "proxy/http/http1/body_reader.hpp"

#include <charconv>
#include <limits>

#include "proxy/http/http1/field_parser.hpp"
#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy::http1 {
namespace {

using enum Piece::Kind;

constexpr std::string_view line_end = "\r\n";
constexpr std::size_t longest_chunk_line = 16384;

// RFC 9112, 7.1. Extensions are dropped, so they need only be free of control characters.
std::optional<std::uint64_t> chunk_size(std::string_view line) {
  std::uint64_t size = 0;
  const auto [digits_end, error] = std::from_chars(line.begin(), line.end(), size, 16);
  const std::string_view extensions = http::trim({digits_end, line.end()});
  const auto is_control = [](unsigned char c) { return (c < ' ' && c != '\t') || c == 0x7f; };
  if (error != std::errc() || (!extensions.empty() && extensions.front() != ';') ||
      std::ranges::any_of(extensions, is_control)) {
    return std::nullopt;
  }
  return size;
}

}  // namespace

BodyReader::BodyReader(const http::Head& head, std::size_t limit, bool is_lenient)
    : limit_(static_cast<std::uint32_t>(limit)), is_lenient_(is_lenient) {
  if (head.framing == http::Framing::length) {
    remaining_ = *head.content_length;
  } else if (head.framing == http::Framing::chunked) {
    state_ = State::chunk_line;
  } else if (head.framing == http::Framing::until_close) {
    state_ = State::until_close;
    remaining_ = std::numeric_limits<std::uint64_t>::max();
  }
}

Piece BodyReader::next(io::Buffer& input, http::Fields& trailers) {
  trailers.clear();
  if (state_ == State::chunk_data && remaining_ == 0) state_ = State::chunk_end;
  if (state_ == State::chunk_end && forgives_line_end(input.view())) {
    input.consume(1);
    state_ = State::chunk_line;
  }
  if (state_ == State::chunk_end) {
    if (!line_end.starts_with(input.view().substr(0, line_end.size()))) return {malformed};
    if (input.size() < line_end.size()) return {need_more};
    input.consume(line_end.size());
    state_ = State::chunk_line;
  }
  if (state_ == State::chunk_line) {
    if (const Piece line = read_chunk_line(input); line.kind != data) return line;
  }
  if (state_ == State::trailers) return read_trailers(input, trailers);
  return take_data(input);
}

bool BodyReader::forgives_line_end(std::string_view text) {
  if (!is_lenient_ || !text.starts_with('\n')) return false;
  was_sloppy_ = true;
  return true;
}

Piece BodyReader::take_data(io::Buffer& input) {
  if (remaining_ == 0) return {end};
  if (input.empty()) return {need_more};
  const std::string_view bytes = input.view().substr(0, remaining_);
  input.consume(bytes.size());
  remaining_ -= bytes.size();
  return {data, bytes};
}

Piece BodyReader::read_chunk_line(io::Buffer& input) {
  const std::string_view text = input.view().substr(0, longest_chunk_line);
  const std::size_t feed = text.find('\n', scanned_);
  if (feed == std::string_view::npos) {
    scanned_ = static_cast<std::uint32_t>(text.size());
    return {text.size() < longest_chunk_line ? need_more : malformed};
  }
  const std::string_view line = text.substr(0, feed + 1);
  const bool has_return = line.ends_with(line_end);
  if (!has_return && !forgives_line_end(line.substr(feed))) return {malformed};
  const auto size = chunk_size(line.substr(0, has_return ? feed - 1 : feed));
  if (!size) return {malformed};
  input.consume(line.size());
  scanned_ = 0;
  remaining_ = *size;
  state_ = remaining_ > 0 ? State::chunk_data : State::trailers;
  return {data};
}

Piece BodyReader::read_trailers(io::Buffer& input, http::Fields& trailers) {
  const std::string_view text = input.view().substr(0, limit_);
  const std::size_t size = find_empty_line(text, scanned_);
  if (size == 0) return {text.size() < limit_ ? need_more : malformed};
  if (!text.starts_with(line_end) && !forgives_line_end(text)) {
    if (parse_trailers(text.substr(0, size), trailers).size != size) {
      if (!is_lenient_) return {malformed};
      was_sloppy_ = true;
      trailers.clear();
    }
    http::remove_forbidden_trailers(trailers);
  }
  input.consume(size);
  state_ = State::counted;
  return {end};
}

}  // namespace evenkeel::proxy::http1
