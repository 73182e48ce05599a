#pragma once

#include <cstdint>
#include <string_view>

#include "proxy/http/message.hpp"
#include "proxy/io/buffer.hpp"

namespace evenkeel::proxy::http1 {

struct Piece {
  enum class Kind : std::uint8_t { data, need_more, end, malformed };

  Kind kind;
  std::string_view data;
};

// Takes a body out of its framing, piece by piece, with no copy. Beast's parser is not used for
// this because it puts no bound on chunk lines or trailers.
class BodyReader {
 public:
  BodyReader() = default;
  // `limit` bounds the trailers.
  BodyReader(const http::RequestHead& head, std::size_t limit) : BodyReader(head, limit, false) {}
  // In a response, a chunk's lines may end in a bare line feed, and bad trailers are dropped.
  BodyReader(const http::ResponseHead& head, std::size_t limit) : BodyReader(head, limit, true) {}

  // Consumes what it returns. With `end`, `trailers` holds those that may be passed on.
  Piece next(io::Buffer& input, http::Fields& trailers);
  // What is to come of a body with a declared length, and a note that some has gone by unread.
  std::uint64_t counted_bytes() const { return state_ == State::counted ? remaining_ : 0; }
  void skip(std::size_t bytes) { remaining_ -= bytes; }

  bool ends_at_close() const { return state_ == State::until_close; }
  bool was_sloppy() const { return was_sloppy_; }

 private:
  enum class State : std::uint8_t {
    counted,
    until_close,
    chunk_line,
    chunk_data,
    chunk_end,
    trailers,
  };

  BodyReader(const http::Head& head, std::size_t limit, bool is_lenient);

  bool forgives_line_end(std::string_view text);
  Piece take_data(io::Buffer& input);
  Piece read_chunk_line(io::Buffer& input);
  Piece read_trailers(io::Buffer& input, http::Fields& trailers);

  std::uint64_t remaining_ = 0;
  std::uint32_t limit_ = 0;
  std::uint32_t scanned_ = 0;
  State state_ = State::counted;
  bool is_lenient_ = false;
  bool was_sloppy_ = false;
};

}  // namespace evenkeel::proxy::http1
