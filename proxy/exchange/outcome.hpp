#pragma once

#include <memory>
#include <optional>
#include <string_view>

#include "proxy/access_log/record.hpp"
#include "proxy/exchange/worker_state.hpp"
#include "proxy/routing/client.hpp"

namespace evenkeel::proxy {

// What came of one request for its client, as told to the metrics and the access log.
class RequestOutcome {
 public:
  RequestOutcome(WorkerState& worker, const Client& client);
  // Of a subrequest, which is neither counted nor logged as a client's.
  explicit RequestOutcome(WorkerState& worker) : worker_(worker), is_counted_(false) {}

  // May add an X-Request-Id.
  void note_request(http::RequestHead& head, std::string_view client_ip);
  void note_pool(const upstream::Pool& pool);
  void note_attempt(const upstream::Backend& backend);
  void note_answer(const upstream::Backend& backend, Duration elapsed);

  void answered(metrics::Answer answer);
  void refused(Error error);
  void responded(unsigned status);
  void connected();  // a TCP connection has reached its backend
  bool has_sent_body() const { return bytes_sent_ > 0; }
  void sent(std::size_t bytes) { bytes_sent_ += bytes; }
  void cut(std::string_view reason);  // a literal
  void abandoned();

  AccessRecord* record() const { return record_.get(); }
  // Zero until the client has been sent a final head.
  unsigned status() const { return status_; }
  void conclude(std::uint64_t bytes_received);

 private:
  WorkerState& worker_;
  std::unique_ptr<AccessRecord> record_;
  std::uint64_t bytes_sent_ = 0;
  unsigned status_ = 0;
  bool is_connected_ = false;
  bool is_counted_ = true;
};

}  // namespace evenkeel::proxy
