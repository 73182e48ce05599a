#pragma once

#include <array>
#include <memory>
#include <optional>

#include "proxy/access_log/record.hpp"
#include "proxy/exchange/attempt.hpp"
#include "proxy/exchange/front.hpp"
#include "proxy/exchange/outgoing_request.hpp"
#include "proxy/exchange/worker_state.hpp"
#include "proxy/http/http1/body_reader.hpp"
#include "proxy/http/http1/head_reader.hpp"
#include "proxy/routing/client.hpp"
#include "proxy/routing/own_response.hpp"

namespace evenkeel::proxy {

// One request, from its head to the last byte of its response: the route, the attempts, their
// deadlines and the outcome. Its front owns it, and destroys it early if the client leaves.
//
// exchange.cpp gets the request to a backend; exchange_response.cpp brings the answer back.
class Exchange final : public io::Task, public io::Recycled {
 public:
  Exchange(WorkerState& worker, Front& front, const Client& client);
  ~Exchange() override;

  void start(http::RequestHead& head);
  void refuse(const http::RequestHead& head, metrics::Error error);  // in its place
  // Answers with the error, or breaks off a response that has begun. May take start()'s place.
  void fail(metrics::Error error);

  // None of the body is taken before a backend is connected, so all of it can go to another.
  bool wants_body() const;
  bool awaits_continue() const { return continue_ == Continue::awaited; }
  void take_body(std::string_view data);
  void end_body(const http::Fields& trailers);

  void resume();
  bool finished() const { return state_ == State::finished; }

 private:
  enum class State : std::uint8_t {
    connecting,
    awaiting_head,
    holding_head,  // the head has come alone: if the backend dies now, a retry is still possible
    relaying,
    uploading,  // the response has ended and the request has not
    finished,
  };
  enum class Continue : std::uint8_t { not_asked, awaited, given };
  enum class Step : std::uint8_t { again, need_more, stop };

  void run() override;
  void expire() override;

  void redirect(const http::RequestHead& head);
  void keep_keys(const http::RequestHead& head, std::string_view client_ip);
  std::string_view sticky_key() const { return keys_.view().substr(key_size_); }
  bool begin_attempt();
  void dial(std::shared_ptr<upstream::Endpoint> endpoint);
  void connect();
  void begin_request();
  void send();
  void set_deadline();
  Duration quiet_limit() const;
  bool keeps_sending(Duration limit);
  bool may_send_again() const;
  void attempt_failed(metrics::Failure failure, metrics::Error error, std::string_view why);
  bool retry(bool within_budget);

  void receive();
  io::Flow read_or_pour();
  Step read_head(bool may_hold);
  void pass_interim(const http::ResponseHead& head);
  void pass_head(http::ResponseHead& head);
  Step pass_body();
  void backend_closed(io::Flow how);
  void response_ended(const http::Fields& trailers);
  void send_head(const http::ResponseHead& head);
  void answer(OwnResponse& response);
  void finish();
  void write_record();

  bool is_tunnel() const { return status_ == 101; }

  WorkerState& worker_;
  Front& front_;
  const Client& client_;
  std::unique_ptr<AccessRecord> record_;

  // Let go at the response's head, so that a long stream pins no old configuration.
  std::shared_ptr<const Snapshot> snapshot_;
  std::shared_ptr<const upstream::Pool> retry_pool_;
  const Route* route_ = nullptr;
  const upstream::Pool* pool_ = nullptr;
  config::BackendTimeouts timeouts_;

  OutgoingRequest request_;
  io::Buffer keys_;  // the strategy's, then the sticky one
  std::size_t key_size_ = 0;
  std::array<const balancer::Backend*, config::max_attempts> tried_{};
  std::uint32_t attempts_ = 0;
  std::optional<Attempt> attempt_;
  std::unique_ptr<upstream::Connection> connection_;

  http1::HeadReader head_reader_;
  http1::BodyReader body_reader_;
  Duration idle_limit_{};  // how long the connection may be pooled afterwards
  std::uint64_t response_bytes_ = 0;
  unsigned status_ = 0;  // that the client was sent
  State state_ = State::connecting;
  Continue continue_ = Continue::not_asked;
  bool to_head_request_ = false;
  bool passed_interim_ = false;
  bool held_back_ = false;  // by a congested front
};

}  // namespace evenkeel::proxy
