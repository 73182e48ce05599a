#pragma once

#include "proxy/exchange/downstream.hpp"
#include "proxy/exchange/filter_chain.hpp"
#include "proxy/exchange/outcome.hpp"

namespace evenkeel::proxy {

// All that goes to the client of one exchange: through its filters, and noted in its outcome.
class Reply final : private BodySink {
 public:
  Reply(DownstreamStream& downstream, RequestFilters& filters, RequestOutcome& outcome)
      : downstream_(downstream), filters_(filters), outcome_(outcome) {}

  bool has_begun() const { return state_ != State::unsent; }
  bool has_ended() const { return state_ == State::ended; }
  bool is_tunnel() const { return is_tunnel_; }
  bool is_filtered() const { return body_ != this; }

  void send_interim(http::ResponseHead& head);
  void send_head(Response response);
  void open_tunnel();  // of a TCP connection, which has no head
  void send_local(RequestContext& context);
  BodySink& body() { return *body_; }
  // Whether the client has room again, after a writer found none.
  bool is_unblocked() {
    return was_full_ && downstream_.room() > 0 && std::exchange(was_full_, false);
  }
  // A response that has begun and cannot be completed.
  void break_off(const ExchangeError& error);

 private:
  enum class State : std::uint8_t { unsent, body, ended };

  std::size_t room() const override;
  void write(std::string_view data) override;
  void end(http::Fields& trailers) override;
  bool takes_files() const override;
  std::size_t send_file(int file, std::uint64_t offset, std::size_t bytes) override;

  DownstreamStream& downstream_;
  RequestFilters& filters_;
  RequestOutcome& outcome_;
  BodySink* body_ = this;
  State state_ = State::unsent;
  bool is_tunnel_ = false;
  mutable bool was_full_ = false;
};

}  // namespace evenkeel::proxy
