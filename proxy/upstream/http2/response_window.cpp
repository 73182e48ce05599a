#include "proxy/upstream/http2/response_window.hpp"

#include <algorithm>

namespace evenkeel::proxy::upstream {
namespace {

// Neither size is round, so that few responses end just as their window does.
constexpr std::uint32_t wide_response_window = 256 * 1024 - 1;
constexpr unsigned most_wide_responses = 16;
// A backend may be waiting for room for a whole frame, and use none of what is left.
constexpr Duration pause_before_reopening = std::chrono::milliseconds(20);

}  // namespace

void ResponseWindow::open(Http2Connection& connection, std::int32_t stream) {
  connection_ = &connection;
  stream_ = stream;
}

void ResponseWindow::note_received(std::size_t bytes) {
  received_ += bytes;
  is_waiting_ = false;
  never_expire();
}

std::uint32_t ResponseWindow::size() const {
  return is_wide_ ? wide_response_window : initial_response_window;
}

std::uint32_t ResponseWindow::left() const {
  return static_cast<std::uint32_t>(std::max(
      0, nghttp2_session_get_stream_local_window_size(connection_->framer().session(), stream_)));
}

void ResponseWindow::reopen(bool client_keeps_up) {
  if (connection_ == nullptr) return;
  const std::uint32_t unused = left();
  const bool is_awaited = length_ > received_ + unused || (unused == 0 && length_ != received_);
  if (is_awaited) set_wide(client_keeps_up);
  if (unused > size() / 2) return;
  client_keeps_up_ = client_keeps_up;
  if (is_awaited) return grant();
  if (!std::exchange(is_waiting_, true)) expire_after(pause_before_reopening);
}

void ResponseWindow::expire() {
  set_wide(client_keeps_up_);
  grant();
}

void ResponseWindow::set_wide(bool wanted) {
  if (wanted == is_wide_ || client_ == nullptr) return;
  if (wanted && client_->wide_responses == most_wide_responses) return;
  is_wide_ = wanted;
  wanted ? ++client_->wide_responses : --client_->wide_responses;
}

void ResponseWindow::grant() {
  if (connection_ == nullptr || left() >= size()) return;
  nghttp2_submit_window_update(connection_->framer().session(), NGHTTP2_FLAG_NONE, stream_,
                               static_cast<std::int32_t>(size() - left()));
  connection_->wake();
}

}  // namespace evenkeel::proxy::upstream
