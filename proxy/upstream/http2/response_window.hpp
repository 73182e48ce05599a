#pragma once

#include <cstdint>
#include <optional>

#include "proxy/upstream/http2/connection.hpp"

namespace evenkeel::proxy::upstream {

// How much more of one response the backend may send.
//
// Jetty hangs up on too many WINDOW_UPDATE frames for streams that it has finished, so the window
// is reopened only once the backend is known to be waiting for that. A few of a client's responses
// at a time get a wide window, while the client keeps up with them.
class ResponseWindow final : private io::Task {
 public:
  ResponseWindow(io::EventLoop& loop, PinnedConnections* client) : Task(loop), client_(client) {}
  ~ResponseWindow() override { set_wide(false); }

  void open(Http2Connection& connection, std::int32_t stream);
  void close() { connection_ = nullptr; }
  void expect(std::optional<std::uint64_t> content_length) { length_ = content_length.value_or(0); }
  void note_received(std::size_t bytes);
  // All that was received has been passed on, and the client has room for more.
  void reopen(bool client_keeps_up);

 private:
  void run() override {}
  void expire() override;

  std::uint32_t size() const;
  std::uint32_t left() const;
  void set_wide(bool wanted);
  void grant();

  PinnedConnections* client_;
  Http2Connection* connection_ = nullptr;
  std::uint64_t length_ = 0;
  std::uint64_t received_ = 0;
  std::int32_t stream_ = 0;
  bool is_wide_ = false;
  bool is_waiting_ = false;  // to see whether the backend uses what is left
  bool client_keeps_up_ = false;
};

}  // namespace evenkeel::proxy::upstream
