#pragma once

#include <memory>

#include "proxy/client/session.hpp"
#include "proxy/exchange/exchange.hpp"
#include "proxy/http/http1/body_reader.hpp"
#include "proxy/http/http1/head_reader.hpp"

namespace evenkeel::proxy::http1 {

// HTTP/1.0 and 1.1 from a client: one exchange at a time, in the order of the requests.
class Session final : public proxy::Session, private DownstreamStream {
 public:
  explicit Session(Downstream& downstream);
  ~Session() override;

  Next advance() override;
  Next expire() override;
  void drain() override;
  std::size_t held_bytes() const override { return exchange_ ? exchange_->held_bytes() : 0; }
  // Answers with the error, and closes.
  void refuse(Error error);

 private:
  enum class Reading : std::uint8_t { head, body, tunnel, nothing };
  enum class Writing : std::uint8_t { head, counted, chunked, until_close, ended, cut, spoilt };
  enum class Probe : std::uint8_t { none, ahead_of_head, done };
  enum class Wait : std::uint8_t { exchange, first_byte, head, keep_alive, body, reader, leaving };

  void send_interim(const http::ResponseHead& head) override;
  void send_head(const http::ResponseHead& head) override;
  void send_body(std::string_view data) override;
  void send_end(const http::Fields& trailers) override;
  void abort() override;
  void take_no_more() override { keep_alive_ = false; }
  Stream* bare_stream() override;
  std::size_t room() const override { return downstream_.room(); }
  void notify() override { downstream_.task.wake(); }

  void write_head(const http::ResponseHead& head, bool chunked);
  Next probe();
  bool flush();
  Next end_exchange();
  Next read_head();
  bool parse_head();
  bool has_preface() const;
  void begin_exchange();
  Next read_body();
  bool pass_body();
  Wait awaited() const;
  void set_deadline(bool moved);

  Downstream& downstream_;
  std::unique_ptr<Exchange> exchange_;
  HeadReader head_reader_;
  BodyReader body_reader_;
  std::uint64_t sent_seen_ = 0;
  Reading reading_ = Reading::head;
  Writing writing_ = Writing::head;
  Wait wait_ = Wait::exchange;
  Probe probe_ = Probe::none;
  bool is_old_ = false;  // HTTP/1.0
  bool is_to_head_request_ = false;
  bool asked_to_close_ = false;
  bool keep_alive_ = true;
  bool has_served_ = false;
  bool received_ = false;  // in this run
};

}  // namespace evenkeel::proxy::http1
