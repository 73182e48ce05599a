#pragma once

// The HTTP/1 readers and writers with no socket between them, for properties and fuzzers.

#include <span>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "proxy/http/http1/body_reader.hpp"
#include "proxy/http/http1/head_reader.hpp"
#include "proxy/http/http1/writer.hpp"

namespace evenkeel::proxy::http1 {

using Pairs = std::vector<std::pair<std::string, std::string>>;

struct Message {
  std::string start;  // "GET /path host", or "200 OK"
  Pairs fields;
  std::string body;
  Pairs trailers;

  bool operator==(const Message&) const = default;
};

struct Relayed {
  std::vector<Message> messages;  // those that were complete
  std::string written;            // the same, as they are passed on
  bool refused = false;           // what followed them
};

template <typename Head>
class Relay {
 public:
  explicit Relay(std::size_t limit) : limit_(limit) {}

  Relayed run(std::span<const std::string_view> pieces) && {
    for (const std::string_view piece : pieces) {
      input_.append(piece);
      while (!result_.refused && (in_body_ ? read_body() : read_head())) {
      }
    }
    if (in_body_ && body_reader_.ends_at_close()) complete();
    return std::move(result_);
  }

 private:
  static constexpr bool of_requests = std::is_same_v<Head, http::RequestHead>;

  static Pairs copy(const http::Fields& fields) {
    Pairs pairs;
    for (const http::Field& field : fields) pairs.emplace_back(field.name, field.value);
    return pairs;
  }

  bool read_head() {
    Head head;
    HeadResult read;
    if constexpr (of_requests) {
      read = head_reader_.read_request(input_.view(), limit_, head);
    } else {
      read = head_reader_.read_response(input_.view(), limit_, false, head);
    }
    result_.refused = read.error.has_value();
    if (read.error || read.size == 0) return false;

    write_start(head);
    message_.fields = copy(head.fields);
    chunked_ = head.framing == http::Framing::chunked;
    write_fields(output_, head.fields);
    write_hop_fields(output_, head, chunked_);
    output_.append("\r\n");
    input_.consume(read.size);
    body_reader_ = {head, limit_};
    in_body_ = true;
    return true;
  }

  void write_start(const http::RequestHead& head) {
    message_.start.append(head.method).append(" ").append(head.target);
    output_.append(message_.start, " HTTP/1.1\r\n");
    write_field(output_, "Host", head.authority);
    message_.start.append(" ").append(head.authority);
  }

  void write_start(const http::ResponseHead& head) {
    message_.start = std::to_string(head.status).append(" ").append(head.reason);
    output_.append("HTTP/1.1 ", message_.start, "\r\n");
  }

  struct Sink {
    io::Buffer& buffer;
    io::Buffer& output() const { return buffer; }
    void write(std::string_view bytes, io::Sequel /*sequel*/) const { buffer.append(bytes); }
  };

  bool read_body() {
    http::Fields trailers;
    const Piece piece = body_reader_.next(input_, trailers);
    result_.refused = piece.kind == Piece::Kind::malformed;
    if (piece.kind == Piece::Kind::data) {
      message_.body += piece.data;
      Sink sink{output_};
      write_body(sink, piece.data, chunked_);
    } else if (piece.kind == Piece::Kind::end) {
      message_.trailers = copy(trailers);
      if (chunked_) write_last_chunk(output_, trailers);
      complete();
    }
    return piece.kind != Piece::Kind::need_more;
  }

  void complete() {
    result_.messages.push_back(std::exchange(message_, {}));
    result_.written += output_.view();
    output_.clear();
    in_body_ = false;
  }

  std::size_t limit_;
  io::Buffer input_;
  io::Buffer output_;
  HeadReader head_reader_;
  BodyReader body_reader_;
  Message message_;
  Relayed result_;
  bool in_body_ = false;
  bool chunked_ = false;
};

// Relays `text` as it would arrive in pieces of these sizes, and then the rest.
template <typename Head>
Relayed relay(std::string_view text, std::span<const std::uint8_t> sizes = {},
              std::size_t limit = 65536) {
  std::vector<std::string_view> pieces;
  for (const std::size_t size : sizes) {
    pieces.push_back(text.substr(0, size));
    text.remove_prefix(pieces.back().size());
  }
  pieces.push_back(text);
  return Relay<Head>(limit).run(pieces);
}

}  // namespace evenkeel::proxy::http1
