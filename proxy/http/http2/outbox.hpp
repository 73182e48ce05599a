#pragma once

#include "proxy/http/field_block.hpp"
#include "proxy/http/http2/framer.hpp"

namespace evenkeel::proxy::http2 {

// The body of one stream, from when it is written until the peer's window lets it go.
class Outbox {
 public:
  void add(std::string_view data) { data_.append(data); }
  // The same, but what `send` takes meanwhile is never copied here. Only while nothing waits.
  void lend(std::string_view data, auto send) {
    lent_ = data;
    send();
    if (!lent_.empty()) add(std::exchange(lent_, {}));
  }
  void end(const http::Fields& trailers) {
    trailers_.add(trailers);
    state_ = State::ending;
  }

  std::size_t size() const { return data_.size() + lent_.size(); }
  std::size_t held_bytes() const { return data_.capacity(); }
  // Even an empty last frame needs an open window.
  bool is_waiting() const { return size() > 0 || state_ == State::ending; }
  bool is_sent() const { return state_ == State::sent; }

  Framer::Stream::Offer offer(std::size_t room) {
    if (state_ != State::ending || room < size()) return {std::min(room, size()), false};
    state_ = State::sent;
    if (trailers_.empty()) return {size(), true};
    thread_local http::Fields trailers;
    trailers_.view_in(trailers);
    return {size(), true, &trailers};
  }

  void write_offered(std::size_t size, io::Buffer& output) {
    // More frames will follow a full one, and growing for each would copy those before it.
    if (size >= full_frame && output.size() < full_frame) {
      const std::size_t bytes = std::min(this->size(), frames_in_a_block * full_frame);
      output.prepare(bytes + bytes / full_frame * frame_head_size);
    }
    if (!lent_.empty())
      return output.append(std::exchange(lent_, lent_.substr(size)).substr(0, size));
    output.append(data_.view().substr(0, size));
    data_.consume(size);
    if (data_.empty()) data_.clear();
  }

 private:
  static constexpr std::size_t frames_in_a_block = 15;  // of 256 KiB, with their heads

  enum class State : std::uint8_t { open, ending, sent };

  io::Buffer data_;
  std::string_view lent_;
  http::FieldBlock trailers_;
  State state_ = State::open;
};

}  // namespace evenkeel::proxy::http2
