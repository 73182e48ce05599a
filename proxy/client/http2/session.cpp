#include "proxy/client/http2/session.hpp"

#include "proxy/client/http2/request.hpp"

namespace evenkeel::proxy::http2 {
namespace {

constexpr std::uint32_t most_streams = 128;
constexpr std::uint32_t stream_window = 128 * 1024;
// As much as all streams together may have, so that only their own windows hold them back.
constexpr std::int32_t connection_window = most_streams * stream_window;

template <typename Object, void (*destroy)(Object*)>
using Owned = std::unique_ptr<Object, std::integral_constant<decltype(destroy), destroy>>;

std::string_view text(const std::uint8_t* bytes, std::size_t size) {
  return {reinterpret_cast<const char*>(bytes), size};
}

Request* find_request(nghttp2_session* session, std::int32_t id) {
  return static_cast<Request*>(nghttp2_session_get_stream_user_data(session, id));
}

class Http2Session final : public Session {
 public:
  explicit Http2Session(Line& line);
  ~Http2Session() override { requests_.clear_and_dispose(std::default_delete<Request>()); }

  Next advance() override;
  Next expire() override;
  void drain() override;

 private:
  enum class Wait : std::uint8_t { requests, first_request, keep_alive, reader };

  static Owned<nghttp2_session_callbacks, nghttp2_session_callbacks_del> make_callbacks();
  void frame_begun(const nghttp2_frame& frame);
  void frame_received(const nghttp2_frame& frame);
  void stop_taking_requests();
  bool receive();
  bool send();
  void set_deadline();

  Line& line_;
  Owned<nghttp2_session, nghttp2_session_del> session_;
  io::List<Request, &Request::session_hook> requests_;
  Wait wait_ = Wait::requests;
  bool has_served_ = false;
};

Http2Session::Http2Session(Line& line) : line_(line) {
  nghttp2_option* made_option = nullptr;
  if (nghttp2_option_new(&made_option) != 0) throw std::bad_alloc();
  const Owned<nghttp2_option, nghttp2_option_del> option(made_option);
  const auto header_bytes = static_cast<std::uint32_t>(line.worker.settings().limits.header_bytes);
  nghttp2_option_set_no_auto_window_update(made_option, 1);
  nghttp2_option_set_no_closed_streams(made_option, 1);
  // By default a head may have nine frames of 16 KiB, whatever our own limit.
  nghttp2_option_set_max_continuations(made_option, 8 + header_bytes / 16384);
  // A response's head has passed `header_bytes` already; nghttp2's estimate of it is larger.
  nghttp2_option_set_max_send_header_block_length(made_option, std::size_t{16} * header_bytes);

  static const auto callbacks = make_callbacks();
  nghttp2_session* made = nullptr;
  if (nghttp2_session_server_new2(&made, callbacks.get(), this, made_option) != 0) {
    throw std::bad_alloc();
  }
  session_.reset(made);

  const auto settings = std::to_array<nghttp2_settings_entry>({
      {NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, most_streams},
      {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, stream_window},
      {NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE, header_bytes},
  });
  nghttp2_submit_settings(made, NGHTTP2_FLAG_NONE, settings.data(), settings.size());
  nghttp2_session_set_local_window_size(made, NGHTTP2_FLAG_NONE, 0, connection_window);
}

Owned<nghttp2_session_callbacks, nghttp2_session_callbacks_del> Http2Session::make_callbacks() {
  using Bytes = const std::uint8_t*;
  nghttp2_session_callbacks* made = nullptr;
  if (nghttp2_session_callbacks_new(&made) != 0) throw std::bad_alloc();
  nghttp2_session_callbacks_set_on_begin_headers_callback(
      made, [](nghttp2_session*, const nghttp2_frame* frame, void* self) {
        static_cast<Http2Session*>(self)->frame_begun(*frame);
        return 0;
      });
  nghttp2_session_callbacks_set_on_header_callback(
      made, [](nghttp2_session* session, const nghttp2_frame* frame, Bytes name,
               std::size_t name_size, Bytes value, std::size_t value_size, std::uint8_t, void*) {
        if (Request* request = find_request(session, frame->hd.stream_id)) {
          request->add_field(text(name, name_size), text(value, value_size));
        }
        return 0;
      });
  nghttp2_session_callbacks_set_on_data_chunk_recv_callback(
      made, [](nghttp2_session* session, std::uint8_t, std::int32_t id, Bytes data,
               std::size_t size, void*) {
        nghttp2_session_consume_connection(session, size);
        if (Request* request = find_request(session, id)) request->add_data(text(data, size));
        return 0;
      });
  nghttp2_session_callbacks_set_on_frame_recv_callback(
      made, [](nghttp2_session*, const nghttp2_frame* frame, void* self) {
        static_cast<Http2Session*>(self)->frame_received(*frame);
        return 0;
      });
  nghttp2_session_callbacks_set_send_data_callback(
      made, [](nghttp2_session*, nghttp2_frame*, Bytes frame_head, std::size_t size,
               nghttp2_data_source* source, void* self) {
        constexpr std::size_t frame_head_size = 9;
        Stream& stream = static_cast<Http2Session*>(self)->line_.stream;
        stream.output().append(text(frame_head, frame_head_size));
        static_cast<Request*>(source->ptr)->write_data(size);
        return stream.congested() ? int{NGHTTP2_ERR_PAUSE} : 0;
      });
  nghttp2_session_callbacks_set_on_stream_close_callback(
      made, [](nghttp2_session* session, std::int32_t id, std::uint32_t error_code, void*) {
        if (Request* request = find_request(session, id)) request->stream_closed(error_code);
        return 0;
      });
  return Owned<nghttp2_session_callbacks, nghttp2_session_callbacks_del>(made);
}

void Http2Session::frame_begun(const nghttp2_frame& frame) {
  if (frame.headers.cat != NGHTTP2_HCAT_REQUEST) return;
  auto* request = new Request(line_, session_.get(), frame.hd.stream_id);
  requests_.push_back(*request);
  nghttp2_session_set_stream_user_data(session_.get(), frame.hd.stream_id, request);
  has_served_ = true;
}

void Http2Session::frame_received(const nghttp2_frame& frame) {
  const nghttp2_frame_hd& head = frame.hd;
  if (head.type == NGHTTP2_PING && (head.flags & NGHTTP2_FLAG_ACK) != 0 && line_.worker.draining) {
    return stop_taking_requests();
  }
  Request* request = find_request(session_.get(), head.stream_id);
  if (request == nullptr || (head.type != NGHTTP2_HEADERS && head.type != NGHTTP2_DATA)) return;
  const bool ends_request = (head.flags & NGHTTP2_FLAG_END_STREAM) != 0;
  if (head.type == NGHTTP2_HEADERS && frame.headers.cat == NGHTTP2_HCAT_REQUEST) {
    request->end_head(ends_request);
    if (line_.client.over_limit) stop_taking_requests();
  } else if (ends_request) {
    request->end_request();
  }
}

// RFC 9113, 6.8: a warning first, and the last word a round trip later, so that a request already
// on its way is served.
void Http2Session::drain() {
  nghttp2_submit_shutdown_notice(session_.get());
  nghttp2_submit_ping(session_.get(), NGHTTP2_FLAG_NONE, nullptr);
  wait_ = Wait::requests;
}

void Http2Session::stop_taking_requests() {
  nghttp2_submit_goaway(session_.get(), NGHTTP2_FLAG_NONE,
                        nghttp2_session_get_last_proc_stream_id(session_.get()), NGHTTP2_NO_ERROR,
                        nullptr, 0);
}

Session::Next Http2Session::advance() {
  const bool is_open = receive();
  if (!send() || line_.stream.socket().broken()) return Next::reset;
  if (!is_open) return Next::close;
  if (nghttp2_session_want_read(session_.get()) == 0 &&
      nghttp2_session_want_write(session_.get()) == 0) {
    return Next::linger;
  }
  set_deadline();
  return Next::stay;
}

// Reading goes on while output waits, since resets and window updates must be heard. nghttp2
// bounds the answers that can queue up meanwhile.
bool Http2Session::receive() {
  Stream& stream = line_.stream;
  const io::Flow flow = stream.read().flow;
  const std::string_view input = stream.input().view();
  const bool understood =
      input.empty() ||
      nghttp2_session_mem_recv(session_.get(), reinterpret_cast<const std::uint8_t*>(input.data()),
                               input.size()) >= 0;
  stream.input().clear();
  if (!understood) nghttp2_session_terminate_session(session_.get(), NGHTTP2_PROTOCOL_ERROR);
  if (flow == io::Flow::moved && stream.readable()) line_.task.wake();
  return understood && (flow == io::Flow::moved || flow == io::Flow::blocked);
}

bool Http2Session::send() {
  Stream& stream = line_.stream;
  while (!stream.congested()) {
    const std::uint8_t* bytes = nullptr;
    const ssize_t size = nghttp2_session_mem_send(session_.get(), &bytes);
    if (size < 0) return false;
    if (size == 0) break;
    stream.output().append(text(bytes, static_cast<std::size_t>(size)));
  }
  const bool has_more = stream.congested();
  stream.flush();
  if (has_more && !stream.congested()) line_.task.wake();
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

  const config::ClientTimeouts& timeouts = line_.worker.settings().timeouts;
  if (wait == Wait::requests) return line_.task.never_expire();
  if (wait == Wait::reader) return line_.task.expire_after(timeouts.stall);
  if (line_.worker.draining) return line_.task.expire_after(drain_grace);
  line_.task.expire_after(has_served_ ? timeouts.keep_alive : timeouts.request_head);
}

Session::Next Http2Session::expire() {
  using metrics::Timeout;
  if (wait_ == Wait::reader) return line_.is_still_reading() ? Next::stay : Next::reset;
  line_.worker.counters.timeouts[has_served_ ? Timeout::keep_alive : Timeout::request_head].add();
  nghttp2_session_terminate_session(session_.get(), NGHTTP2_NO_ERROR);
  return send() ? Next::close : Next::reset;
}

}  // namespace

std::unique_ptr<Session> make_session(Line& line) { return std::make_unique<Http2Session>(line); }

}  // namespace evenkeel::proxy::http2
