#pragma once

#include <memory>
#include <optional>

#include "proxy/exchange/attempts.hpp"
#include "proxy/exchange/downstream.hpp"
#include "proxy/exchange/outcome.hpp"
#include "proxy/exchange/reply.hpp"

namespace evenkeel::proxy {

// One request, from its head to the last byte of its response. It sees the client as a
// DownstreamStream and each attempt as a UpstreamStream, and moves bytes between the two as fast as
// the slower takes them.
//
// Its front owns it, and destroys it early if the client leaves.
class Exchange final : public io::Task, public io::Recycled, private Tunnel {
 public:
  Exchange(WorkerState& worker, DownstreamStream& downstream, DownstreamConnection& connection);
  ~Exchange() override;

  void start(http::RequestHead& head);
  void refuse(http::RequestHead& head, metrics::Error error);  // in its place; the head is in part
  // Answers with the error, or breaks off a response that has begun.
  void fail(metrics::Error error);

  // None of the body is taken before a backend is connected, so all of it can go to another.
  bool wants_body() const;
  // Whether the client is to blame if no more comes for long.
  bool awaits_body() const {
    return wants_body() && continue_ != Continue::awaited && !is_grpc_stream_;
  }
  void take_body(std::string_view data);
  // In a tunnel, the same straight from the client's stream; nothing where that cannot be done.
  std::optional<io::Flow> splice_body(Stream& from);
  void end_body();
  void end_body(http::Fields& trailers);

  // It has finished sending, and may turn out to have left.
  void client_half_closed();

  void resume();
  bool is_queued() const { return attempts_ && attempts_->is_queued(); }
  std::size_t held_bytes() const;
  bool finished() const { return !attempts_ && !winner_; }

 private:
  using Stage = Attempt::Stage;
  enum class Continue : std::uint8_t { not_asked, awaited, given };

  void run() override;
  void expire() override;
  void close_if_to(const upstream::Backend& backend) override;

  Attempt* current() const { return attempts_ ? attempts_->first() : winner_.get(); }
  std::string_view note_request(http::RequestHead& head);
  void forward(http::RequestHead& head, const upstream::Pool& pool);
  void body_moved();
  void drive(Attempt& attempt);
  bool connect(Attempt& attempt);
  void receive(Attempt& attempt, bool holds_lone_head);
  bool pass_head(Attempt& attempt, http::ResponseHead& head);
  void pass_interim(const http::ResponseHead& head);
  void response_moved();
  void response_ended(const http::Fields& trailers);
  void upstream_failed(Attempt& attempt, upstream::UpstreamEvent::Kind event);

  Wait awaited_by(const Attempt& attempt) const;
  void renew_deadline(Attempt& attempt);
  void time_out(Attempt& attempt);
  void settle();
  void cut(std::string_view reason, grpc::Status status);
  void finish();

  WorkerState& worker_;
  DownstreamStream& downstream_;
  RequestOutcome outcome_;
  Reply reply_;
  upstream::OutgoingRequest request_;
  config::BackendTimeouts timeouts_;
  std::uint64_t body_limit_ = UINT64_MAX;

  // The first until the response's head, and the second from then on.
  std::unique_ptr<Attempts> attempts_;
  std::unique_ptr<Attempt> winner_;
  Continue continue_ = Continue::not_asked;
  bool is_grpc_stream_ = false;  // HTTP/2 on both sides, so either may be quiet for long
  bool owes_length_ = false;     // the response is no stream: it has said how long it is
  bool is_held_back_ = false;    // by a front with no room
};

}  // namespace evenkeel::proxy
