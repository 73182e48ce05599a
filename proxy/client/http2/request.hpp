#pragma once

#include <nghttp2/nghttp2.h>

#include <memory>

#include "proxy/client/session.hpp"
#include "proxy/exchange/exchange.hpp"
#include "proxy/http/http2/field_block.hpp"

namespace evenkeel::proxy::http2 {

// One stream, as the front of its exchange. It owns itself until the stream closes.
//
// The client's window for the stream opens only as the exchange takes the body, and the exchange
// reads only while little waits here, so a slow stream holds bounded memory and no other stream.
class Request final : public io::Task, public io::Recycled, private Front {
 public:
  Request(Line& line, nghttp2_session* session, std::int32_t id);

  // From the session's callbacks.
  void add_field(std::string_view name, std::string_view value);
  void end_head(bool ends_request);
  void add_data(std::string_view data);
  void end_request();
  void write_data(std::size_t size);
  void stream_closed(std::uint32_t error_code);  // may destroy the request

  io::ListHook session_hook;

 private:
  enum class Reading : std::uint8_t { head, body, ended, passed_on };
  enum class Writing : std::uint8_t { nothing, body, ended, sent, closed };

  void send_interim(const http::ResponseHead& head) override;
  void send_head(const http::ResponseHead& head) override;
  void send_body(std::string_view data) override;
  void send_end(const http::Fields& trailers) override;
  void abort() override { reset(NGHTTP2_INTERNAL_ERROR); }
  bool congested() const override { return outbox_.size() >= congestion_bytes; }
  void notify() override { wake(); }

  void run() override;
  void expire() override;
  void begin_exchange();
  void start();
  void pass_body();
  void set_deadline();
  void reset(std::uint32_t error_code);
  void resume_data();
  ssize_t offer_data(std::size_t room, std::uint32_t& flags);

  Line& line_;
  nghttp2_session* session_;
  std::int32_t id_;
  std::unique_ptr<Exchange> exchange_;
  FieldBlock head_;
  FieldBlock request_trailers_;
  FieldBlock response_trailers_;
  io::Buffer inbox_;
  io::Buffer outbox_;
  Time linger_end_ = Time::max();
  Reading reading_ = Reading::head;
  Writing writing_ = Writing::nothing;
  bool has_body_ = false;
  bool over_limit_ = false;  // its head or its trailers
};

}  // namespace evenkeel::proxy::http2
