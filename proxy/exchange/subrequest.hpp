#pragma once

#include <memory>
#include <optional>

#include "proxy/exchange/context.hpp"
#include "proxy/exchange/downstream.hpp"
#include "proxy/io/buffer.hpp"

namespace evenkeel::proxy {

class Exchange;

// A request with no body that a filter sends to a pool, with that pool's balancing, retries and
// timeouts. It wakes the filter's own exchange whenever there is more of the response.
class Subrequest final : private io::Task, private DownstreamStream {
 public:
  enum class State : std::uint8_t { waiting, body, ended, failed };

  // The pool is one of the parent's snapshot.
  Subrequest(RequestContext& parent, const http::RequestHead& head, const upstream::Pool& pool);
  ~Subrequest() override;

  State state() const { return state_; }
  // Absent unless a backend has answered. Its text is in the parent's arena.
  const std::optional<http::ResponseHead>& head() const { return head_; }
  // What has come of the body. No more is read while much waits here.
  std::string_view body() const { return body_.view(); }
  void consume_body();
  // A short body is still read to its end, so that the connection can serve again.
  void discard_body();
  std::size_t held_bytes() const;

 private:
  void run() override;
  void expire() override {}

  void send_interim(const http::ResponseHead& /*head*/) override {}
  void send_head(const http::ResponseHead& head) override;
  void send_body(std::string_view data) override;
  void send_end(const http::Fields& trailers) override;
  void abort() override;
  void take_no_more() override {}
  std::size_t room() const override;
  void notify() override { wake(); }

  RequestContext& parent_;
  std::optional<http::ResponseHead> head_;
  io::Buffer body_;
  State state_ = State::waiting;
  bool is_body_wanted_ = true;
  std::unique_ptr<Exchange> exchange_;
};

}  // namespace evenkeel::proxy
