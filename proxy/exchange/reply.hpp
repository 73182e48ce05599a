#pragma once

#include "proxy/exchange/downstream.hpp"
#include "proxy/exchange/outcome.hpp"
#include "proxy/routing/own_response.hpp"

namespace evenkeel::proxy {

// All that goes to the client of one exchange, noted in its outcome on the way. The proxy's own
// errors are put as the request's kind needs them.
class Reply {
 public:
  Reply(WorkerState& worker, DownstreamStream& downstream, RequestOutcome& outcome)
      : worker_(worker), downstream_(downstream), outcome_(outcome) {}

  void note_request(const http::RequestHead& head);
  bool is_to_grpc() const { return is_to_grpc_; }
  bool has_begun() const { return outcome_.status() != 0; }
  bool is_tunnel() const { return outcome_.status() == 101; }

  void send_head(const http::ResponseHead& head);
  void send_body(std::string_view data);
  void send_end(const http::Fields& trailers);
  void send_whole(OwnResponse& response);

  // If that error becomes the answer, this is its status in gRPC.
  void note_failure(metrics::Error error, std::optional<grpc::Status> status) {
    failure_ = error;
    status_of_failure_ = status;
  }
  grpc::Status status_for(metrics::Error error) const;
  void refuse(metrics::Error error, OwnResponse& response);
  void pass_cancellation();  // of a gRPC call, at any point
  // A response that has begun and cannot be completed.
  void break_off(grpc::Status status, std::string_view message);

 private:
  void send_status_alone(grpc::Status status, std::string_view message, const http::Fields& fields);

  WorkerState& worker_;
  DownstreamStream& downstream_;
  RequestOutcome& outcome_;
  metrics::Error failure_ = metrics::Error::backend_failed;
  std::optional<grpc::Status> status_of_failure_;
  bool is_to_head_request_ = false;
  bool is_to_grpc_ = false;
  bool awaits_status_ = false;  // a gRPC response that trailers can end at any point
};

}  // namespace evenkeel::proxy
