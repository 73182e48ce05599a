#pragma once

#include <memory>

#include "proxy/client/session.hpp"
#include "proxy/exchange/exchange.hpp"
#include "proxy/http/http2/outbox.hpp"

namespace evenkeel::proxy::http2 {

// A stream's window at first, and once its upload is seen to flow. Only a few are wide at a time.
inline constexpr std::uint32_t narrow_window = 64 * 1024;
inline constexpr std::uint32_t wide_window = 1024 * 1024;

// What the streams of one connection share.
struct Shared {
  Downstream& downstream;
  Framer& framer;
  const std::uint32_t most_streams;
  unsigned spare_wide_windows = 8;
  std::size_t queued_bytes = 0;  // of responses, in all outboxes

  // So many frames wait that the client cannot be reading them.
  bool is_clogged() const {
    return nghttp2_session_get_outbound_queue_size(framer.session()) > 1024 + most_streams;
  }
};

// One stream, as the downstream side of its exchange. It owns itself until the stream closes.
//
// The client's window for the stream opens only as the exchange takes the body, and the exchange
// reads only while little waits here, so a slow stream holds bounded memory and no other stream.
class Request final : public io::Task,
                      public io::Recycled,
                      public Framer::Stream,
                      private DownstreamStream {
 public:
  Request(Shared& shared, std::int32_t id);
  ~Request() override;

  bool awaits_head() const { return reading_ == Reading::head && closing_ == Closing::not_yet; }
  void give_up_on_head() { start(Error::head_timeout); }
  std::size_t held_bytes() const;

  io::ListHook session_hook;

 private:
  enum class Reading : std::uint8_t { head, body, ended, passed_on };
  enum class Writing : std::uint8_t { nothing, body, no_body, closed };
  enum class Closing : std::uint8_t { not_yet, ended, cancelled, malformed };

  void on_field(std::string_view name, std::string_view value, bool is_never_indexed) override;
  void on_fields_end(bool ends_stream) override;
  void on_data(std::string_view data) override;
  void on_data_end() override;
  void on_close(std::uint32_t error_code, bool by_peer) override;
  Offer offer(std::size_t room) override { return outbox_.offer(room); }
  void write_offered(std::size_t size, io::Buffer& output) override;

  void send_interim(const http::ResponseHead& head) override;
  void send_head(const http::ResponseHead& head) override;
  void send_body(std::string_view data) override;
  void send_end(const http::Fields& trailers) override;
  void abort() override { reset(NGHTTP2_INTERNAL_ERROR); }
  void take_no_more() override { shared_.framer.take_no_more(); }
  std::size_t room() const override;
  void notify() override { wake(); }

  void run() override;
  void expire() override;
  void start(std::optional<Error> error);
  void wind_up();
  void pass_body();
  void reopen_window(std::size_t bytes);
  void set_deadline();
  void reset(std::uint32_t error_code);
  void resume_body();
  bool is_answered() const { return writing_ == Writing::no_body || outbox_.is_sent(); }

  Shared& shared_;
  Downstream& downstream_;
  std::int32_t id_;
  std::unique_ptr<Exchange> exchange_;
  http::FieldBlock head_;
  http::FieldBlock trailers_;
  io::Buffer inbox_;
  Outbox outbox_;
  std::size_t uploaded_ = 0;
  Time linger_end_ = Time::max();
  Reading reading_ = Reading::head;
  Writing writing_ = Writing::nothing;
  Closing closing_ = Closing::not_yet;
  bool over_limit_ = false;  // its head or its trailers
  bool has_wide_window_ = false;
};

}  // namespace evenkeel::proxy::http2
