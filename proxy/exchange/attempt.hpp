#pragma once

#include <memory>

#include "proxy/exchange/deadlines.hpp"
#include "proxy/exchange/retry_policy.hpp"
#include "proxy/exchange/verdict.hpp"
#include "proxy/upstream/back.hpp"

namespace evenkeel::proxy {

// One try at one backend: its lease, its back and its deadline. The exchange drives it.
class Attempt : public io::Recycled {
 public:
  enum class Stage : std::uint8_t {
    connecting,
    awaiting_head,
    relaying,
    uploading,  // the response has ended and the request has not
  };

  Attempt(WorkerState& worker, Grant grant) : verdict(worker, std::move(grant)) {}

  const std::shared_ptr<upstream::Endpoint>& endpoint() const {
    return verdict.pool()->endpoints[verdict.member()];
  }

  // Returns whether more of the request has left since the last call.
  bool flush() {
    back->flush();
    return std::exchange(sent_, back->sent()) != back->sent();
  }

  // The log says why, but it is not held against the backend.
  void failed_by_client(std::string_view why, Time now) {
    upstream::Backend& backend = verdict.backend();
    backend.failures.warning(now,
                             "pool {}: backend {}: {}; the client's request is the likely cause",
                             backend.pool, backend.identity, why);
    verdict.cancelled();
  }

  Wait wait() const { return wait_; }
  void await(Wait wait, Duration limit, Time now) {
    wait_ = wait;
    deadline_ = limit == Duration::max() ? Time::max() : now + limit;
  }
  bool is_overdue(Time now) const { return now >= deadline_; }
  // The backend is the one to act, and has not begun to answer.
  bool is_owed_a_head() const { return wait_ == Wait::connection || wait_ == Wait::head; }
  // The client is the one to act, and the backend has not begun to answer.
  bool is_owed_a_body() const {
    return stage == Stage::awaiting_head && (wait_ == Wait::client || wait_ == Wait::stream);
  }
  Time next_alarm() const {
    if (is_owed_a_body()) return std::min(deadline_, verdict.stream_at());
    return is_owed_a_head() ? std::min(deadline_, verdict.look_again_at()) : deadline_;
  }

  // What a back's bad news means for the request.
  static Setback setback_of(upstream::Dialer::Progress progress);
  static Setback setback_of(upstream::News::Kind news);

  Verdict verdict;
  std::unique_ptr<upstream::Back> back;
  Stage stage = Stage::connecting;
  bool is_hedge = false;

 private:
  Wait wait_ = Wait::client;
  Time deadline_ = Time::max();
  std::uint64_t sent_ = 0;
};

}  // namespace evenkeel::proxy
