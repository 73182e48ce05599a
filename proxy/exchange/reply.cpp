#include "proxy/exchange/reply.hpp"

namespace evenkeel::proxy {

void Reply::note_request(const http::RequestHead& head) {
  is_to_head_request_ = head.method == "HEAD";
  is_to_grpc_ = grpc::is_call(head);
}

void Reply::send_head(const http::ResponseHead& head) {
  outcome_.responded(head.status);
  if (is_to_grpc_) {
    if (const auto status = grpc::status_in(head.fields)) outcome_.ended_call(*status);
    awaits_status_ =
        head.status == 200 && head.framing == http::Framing::chunked && !head.content_length;
  }
  downstream_.send_head(head);
}

void Reply::send_body(std::string_view data) {
  outcome_.sent(data.size());
  downstream_.send_body(data);
}

void Reply::send_end(const http::Fields& trailers) {
  if (is_to_grpc_) {
    outcome_.ended_call(
        grpc::status_in(trailers).value_or(grpc::status_for_http(outcome_.status())));
  }
  downstream_.send_end(trailers);
}

void Reply::send_whole(OwnResponse& response) {
  const std::string_view body = is_to_head_request_ ? std::string_view() : response.body();
  if (body.empty()) response.head().framing = http::Framing::none;
  send_head(response.head());
  if (!body.empty()) send_body(body);
  send_end({});
}

grpc::Status Reply::status_for(metrics::Error error) const {
  const bool is_its_doing = error == failure_ && status_of_failure_;
  return is_its_doing ? *status_of_failure_ : grpc::status_for(error);
}

// A gRPC client gets a response of trailers only, whose HTTP status must be 200. The metrics and
// the log keep the error's own, so that an outage shows in them as for any request.
void Reply::refuse(metrics::Error error, OwnResponse& response) {
  outcome_.refused(error);
  if (error == metrics::Error::misdirected) downstream_.take_no_more();
  if (!is_to_grpc_) return send_whole(response);
  outcome_.responded(response.head().status);
  send_status_alone(status_for(error), metrics::kind_of(error).cause, response.head().fields);
}

void Reply::pass_cancellation() {
  constexpr std::string_view message = "the backend cancelled the call";
  if (has_begun()) return break_off(grpc::Status::cancelled, message);
  outcome_.responded(200);
  send_status_alone(grpc::Status::cancelled, message, {});
}

void Reply::send_status_alone(grpc::Status status, std::string_view message,
                              const http::Fields& fields) {
  thread_local http::ResponseHead head;
  head.status = 200;
  head.reason = http::reason_phrase(head.status);
  head.fields = fields;
  http::remove_field(head.fields, "content-type");
  head.fields.emplace_back("Content-Type", "application/grpc");
  grpc::add_status(head.fields, status, message);
  outcome_.ended_call(status);
  downstream_.send_head(head);
  downstream_.send_end({});
}

void Reply::break_off(grpc::Status status, std::string_view message) {
  if (is_to_grpc_) outcome_.ended_call(status);
  if (!awaits_status_) return downstream_.abort();
  worker_.trailers.clear();
  grpc::add_status(worker_.trailers, status, message);
  downstream_.send_end(worker_.trailers);
}

}  // namespace evenkeel::proxy
