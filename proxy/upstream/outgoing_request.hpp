#pragma once

#include <cstdint>
#include <memory>
#include <string_view>

#include "balancer/time.hpp"
#include "proxy/http/field_block.hpp"
#include "proxy/http/message.hpp"
#include "proxy/io/buffer.hpp"

namespace evenkeel::proxy::upstream {

// A request as backends are to get it, in any protocol, kept so that it can be sent more than once.
class OutgoingRequest {
 public:
  void set_head(const http::RequestHead& head);
  // Once a piece is not kept, the request is no longer whole.
  void add_body(std::string_view data, bool keep);
  void skip_body(std::size_t bytes) { body_bytes_ += bytes; }  // of a tunnel, which keeps none
  void end(const http::Fields& trailers);
  // It will not be sent again. Of its head only the numbers stay.
  void forget();
  void become_tunnel();

  // Its fields are in field_lines(), and not in the head.
  const http::RequestHead& head() const { return head_; }
  std::string_view field_lines() const { return lines_; }
  void view_fields_in(http::Fields& fields) const;
  std::string_view kept_body() const { return body_.view(); }
  void view_trailers_in(http::Fields& fields) const;

  bool is_idempotent() const { return is_idempotent_; }
  // By a scheme that ties the login to the connection.
  bool logs_in() const { return logs_in_; }
  // Near or past what servers take by default, so that one may hang up on it.
  bool has_large_head() const { return has_large_head_; }
  bool is_whole() const { return is_whole_; }
  bool ended() const { return ended_; }
  // A backend can answer as soon as it has the declared length, before the client says "that is
  // all".
  bool is_all_here() const {
    return ended_ ||
           (head_.framing == http::Framing::length && head_.content_length == body_bytes_);
  }
  std::uint64_t body_bytes() const { return body_bytes_; }
  std::size_t held_bytes() const { return text_.capacity() + body_.capacity(); }

  bool is_grpc = false;
  Time deadline = Time::max();  // after which its client wants no answer

 private:
  http::RequestHead head_;
  std::string_view lines_;
  io::Buffer text_;  // which those two view
  io::Buffer body_;
  std::unique_ptr<http::FieldBlock> trailers_;  // rare, and an exchange should fit 512 bytes
  std::uint64_t body_bytes_ = 0;
  std::uint32_t never_indexed_ = 0;  // a bit for each field; the last stands for all the rest
  bool has_large_head_ = false;
  bool is_idempotent_ = false;
  bool logs_in_ = false;
  bool is_whole_ = false;
  bool ended_ = false;
};

}  // namespace evenkeel::proxy::upstream
