#include "proxy/client/http2/session.hpp"

#include "proxy/client/http2/request.hpp"
#include "proxy/transport/frames.hpp"

namespace evenkeel::proxy::http2 {
namespace {

constexpr std::uint32_t most_streams = 128;

class Http2Session final : public Session, private Framer::Owner {
 public:
  explicit Http2Session(Line& line);
  ~Http2Session() override { requests_.clear_and_dispose(std::default_delete<Request>()); }

  Next advance() override;
  Next expire() override;
  void drain() override;

 private:
  enum class Wait : std::uint8_t { requests, first_request, keep_alive, reader };

  Framer::Stream* on_request(std::int32_t id) override;
  void on_frame_received(const nghttp2_frame& frame) override;

  bool receive();
  bool send();
  void set_deadline();

  Line& line_;
  Framer framer_;
  Shared shared_{line_, framer_};
  io::List<Request, &Request::session_hook> requests_;
  Wait wait_ = Wait::requests;
  bool has_served_ = false;
};

Http2Session::Http2Session(Line& line)
    : line_(line),
      framer_(Framer::Role::server, *this, line.stream.output(),
              line.worker.settings().limits.header_bytes,
              {{NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, most_streams},
               {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, narrow_window},
               {NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE,
                static_cast<std::uint32_t>(line.worker.settings().limits.header_bytes)}}) {}

Framer::Stream* Http2Session::on_request(std::int32_t id) {
  auto* request = new Request(shared_, id);
  requests_.push_back(*request);
  request->wake();
  has_served_ = true;
  return request;
}

void Http2Session::on_frame_received(const nghttp2_frame& frame) {
  const nghttp2_frame_hd& head = frame.hd;
  const bool is_pong = head.type == NGHTTP2_PING && (head.flags & NGHTTP2_FLAG_ACK) != 0;
  if ((is_pong && line_.worker.draining) ||
      (head.type == NGHTTP2_HEADERS && line_.client.over_limit)) {
    framer_.take_no_more();
  }
}

// RFC 9113, 6.8: a warning first, and the last word a round trip later, so that a request already
// on its way is served.
void Http2Session::drain() {
  nghttp2_submit_shutdown_notice(framer_.session());
  nghttp2_submit_ping(framer_.session(), NGHTTP2_FLAG_NONE, nullptr);
  wait_ = Wait::requests;
}

Session::Next Http2Session::advance() {
  const bool is_open = receive();
  if (!send() || line_.stream.socket().broken()) return Next::reset;
  if (!is_open) return Next::close;
  if (framer_.is_over()) return Next::linger;
  set_deadline();
  return Next::stay;
}

// Reading goes on while output waits, since resets and window updates must be heard; but not for a
// client that only asks, and leaves the answers to pile up.
bool Http2Session::receive() {
  if (shared_.is_clogged()) return true;
  Stream& stream = line_.stream;
  const io::Flow flow = stream.read().flow;
  const bool understood = framer_.receive(stream.input());
  if (flow == io::Flow::moved && stream.readable()) line_.task.wake();
  return understood && (flow == io::Flow::moved || flow == io::Flow::blocked);
}

bool Http2Session::send() {
  const bool was_clogged = shared_.is_clogged();
  if (!send_frames(framer_, line_.stream, line_.task)) return false;
  if (was_clogged && !shared_.is_clogged()) {
    line_.task.wake();
    for (Request& request : requests_) request.wake();
  }
  return true;
}

void Http2Session::set_deadline() {
  Wait wait = Wait::requests;
  if (line_.stream.backlog() > 0) {
    wait = Wait::reader;
  } else if (requests_.empty()) {
    wait = has_served_ ? Wait::keep_alive : Wait::first_request;
  }
  if (std::exchange(wait_, wait) == wait && wait != Wait::requests) return;

  const WorkerState& worker = line_.worker;
  if (wait == Wait::requests) return line_.task.never_expire();
  if (wait == Wait::reader) return line_.task.expire_after(worker.settings().timeouts.stall);
  line_.task.expire_after(has_served_ ? worker.patience_for_idle_client()
                                      : worker.patience_for_new_client());
}

Session::Next Http2Session::expire() {
  using metrics::Timeout;
  if (wait_ == Wait::reader) return line_.is_still_reading() ? Next::stay : Next::reset;
  line_.worker.counters.timeouts[has_served_ ? Timeout::keep_alive : Timeout::request_head].add();
  nghttp2_session_terminate_session(framer_.session(), NGHTTP2_NO_ERROR);
  return send() ? Next::close : Next::reset;
}

}  // namespace

std::unique_ptr<Session> make_session(Line& line) { return std::make_unique<Http2Session>(line); }

}  // namespace evenkeel::proxy::http2
