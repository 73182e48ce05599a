#include "proxy/exchange/outcome.hpp"

#include "proxy/access_log/access_log.hpp"

namespace evenkeel::proxy {

RequestOutcome::RequestOutcome(WorkerState& worker, const Client& client) : worker_(worker) {
  if (worker.snapshot->access_log) {
    record_ = std::make_unique<AccessRecord>(client.ip_text, worker.loop.now());
  }
}

void RequestOutcome::note_request(http::RequestHead& head, std::string_view client_ip) {
  is_raw_ = head.is_raw();
  if (record_) record_->note_request(head, client_ip, worker_.random);
}

void RequestOutcome::note_pool(const upstream::Pool& pool, bool is_grpc) {
  if (record_) record_->note_pool(pool.settings->name);
  if (is_grpc) call_counters_ = pool.counters;
}

void RequestOutcome::note_attempt(const upstream::Backend& backend) {
  if (record_) record_->note_attempt(backend.identity);
}

void RequestOutcome::note_answer(const upstream::Backend& backend, Duration elapsed) {
  if (record_) record_->note_answer(backend.identity, elapsed);
}

void RequestOutcome::answered(metrics::Answer answer) {
  worker_.counters.answers[answer].add();
  if (record_) record_->reason = metrics::answer_names.at(static_cast<std::size_t>(answer));
}

void RequestOutcome::refused(metrics::Error error) {
  worker_.counters.errors[error].add();
  cut(metrics::kind_of(error).name);
}

void RequestOutcome::responded(unsigned status) {
  status_ = status;
  worker_.counters.responses[metrics::status_class(status)].add();
}

void RequestOutcome::ended_call(grpc::Status status) {
  if (record_ && !record_->grpc_status) record_->grpc_status = static_cast<unsigned>(status);
  if (const auto counters = std::move(call_counters_)) {
    (*counters)[worker_.index].grpc_calls[status].add();
  }
}

void RequestOutcome::cut(std::string_view reason) {
  if (record_) record_->error = reason;
}

void RequestOutcome::abandoned() {
  worker_.counters.aborts.add();
  cut("client_left");
}

void RequestOutcome::conclude(std::uint64_t bytes_received) {
  if (!record_ || !worker_.snapshot->access_log) return;
  constexpr unsigned client_left = 499;  // as nginx logs it
  const unsigned unanswered = worker_.closing_reason.empty() ? client_left : 503;
  record_->status = status_ == 0 ? unanswered : status_;
  if (is_raw_ && status_ == 101) record_->status = 0;
  record_->bytes_sent = is_raw_ && status_ != 101 ? 0 : bytes_sent_;
  record_->bytes_received = bytes_received;
  record_->duration = worker_.loop.now() - record_->start;
  worker_.snapshot->access_log->write(*record_);
}

}  // namespace evenkeel::proxy
