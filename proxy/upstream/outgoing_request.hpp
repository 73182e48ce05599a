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
  // The head and its text must outlive it.
  explicit OutgoingRequest(const http::RequestHead& head) : head_(head) {}

  // The head is ready. A body that is stored elsewhere is given anew after each rewind().
  void begin(bool is_body_stored = false);
  void rewind();  // for another attempt
  // Once a piece is not kept, the request is no longer whole.
  void add_body(std::string_view data, bool keep);
  void skip_body(std::size_t bytes) { body_bytes_ += bytes; }  // of a tunnel, which keeps none
  void end(const http::Fields& trailers);
  void forget_body();  // it will not be sent again
  void become_tunnel() { ended_ = false; }

  const http::RequestHead& head() const { return head_; }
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
  std::size_t held_bytes() const { return body_.capacity(); }

 private:
  const http::RequestHead& head_;
  io::Buffer body_;
  std::unique_ptr<http::FieldBlock> trailers_;  // rare
  std::uint64_t body_bytes_ = 0;
  bool has_large_head_ = false;
  bool is_idempotent_ = false;
  bool logs_in_ = false;
  bool is_whole_ = false;
  bool is_body_stored_ = false;
  bool ended_ = false;
};

}  // namespace evenkeel::proxy::upstream
