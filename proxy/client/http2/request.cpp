#include "proxy/client/http2/request.hpp"

#include "proxy/http/http2/heads.hpp"
#include "proxy/transport/frames.hpp"

namespace evenkeel::proxy::http2 {

using metrics::Timeout;

// Once so much waits in all of a connection's streams, each reads only a little at a time.
constexpr std::size_t most_read_ahead = std::size_t{1024} * 1024;

Request::Request(Shared& shared, std::int32_t id)
    : Task(shared.downstream.worker.loop),
      shared_(shared),
      downstream_(shared.downstream),
      id_(id) {}

Request::~Request() {
  shared_.queued_bytes -= outbox_.size();
  if (has_wide_window_) ++shared_.spare_wide_windows;
}

std::size_t Request::held_bytes() const {
  constexpr std::size_t bookkeeping = 4096;  // the exchange, its attempt, and nghttp2's streams
  return bookkeeping + head_.size() + trailers_.size() + inbox_.capacity() + outbox_.held_bytes() +
         (exchange_ ? exchange_->held_bytes() : 0);
}

void Request::on_field(std::string_view name, std::string_view value, bool is_never_indexed) {
  http::FieldBlock& block = reading_ == Reading::head ? head_ : trailers_;
  const std::size_t size = block.size() + name.size() + value.size();
  over_limit_ = over_limit_ || size > downstream_.worker.settings().limits.header_bytes;
  if (!over_limit_) block.add(name, value, is_never_indexed);
}

// The exchange starts in the next wave, so a stream that is reset at once costs no backend a thing.
void Request::on_fields_end(bool ends_stream) {
  reading_ = ends_stream ? Reading::ended : Reading::body;
  wake();
}

void Request::on_data(std::string_view data) {
  inbox_.append(data);
  wake();
}

void Request::on_data_end() {
  reading_ = Reading::ended;
  wake();
}

void Request::run() {
  if (closing_ != Closing::not_yet) return wind_up();
  if (!exchange_) {
    if (writing_ == Writing::closed || reading_ == Reading::head) return;
    start(downstream_.client.over_limit ? std::optional(Error::too_many_connections)
                                        : std::nullopt);
  }
  if (over_limit_) exchange_->fail(Error::head_too_large);
  pass_body();
  exchange_->resume();
  set_deadline();
}

void Request::wind_up() {
  if (closing_ == Closing::malformed) {  // nghttp2 has reset it; it is logged and counted as a 400
    if (!exchange_) start(Error::bad_request);
    exchange_->fail(Error::bad_request);
  } else if (closing_ == Closing::ended && exchange_) {
    pass_body();  // a backend that has answered early is still owed the end of the body
    exchange_->resume();
    if (!exchange_->finished()) return;
  }
  downstream_.task.wake();
  delete this;
}

void Request::start(std::optional<Error> error) {
  const bool has_body = reading_ != Reading::ended || !inbox_.empty() || !trailers_.empty();
  if (!has_body) reading_ = Reading::passed_on;
  http::RequestHead& head = downstream_.worker.request;
  head_.view_in(head.fields);
  const std::optional<Error> in_head = interpret_request(head, has_body);
  if (!error) error = over_limit_ ? Error::head_too_large : in_head;

  exchange_ = std::make_unique<Exchange>(downstream_.worker, static_cast<DownstreamStream&>(*this),
                                         downstream_);
  if (error) {
    exchange_->refuse(head, *error);
  } else {
    exchange_->start(head);
  }
  head_.clear();
}

void Request::pass_body() {
  if (!exchange_->wants_body() && !exchange_->finished()) return;
  if (!inbox_.empty()) {
    if (!exchange_->finished()) exchange_->take_body(inbox_.view());
    if (reading_ == Reading::body) reopen_window(inbox_.size());
    inbox_.clear();
  }
  if (reading_ == Reading::ended && !exchange_->finished()) {
    reading_ = Reading::passed_on;
    http::Fields& trailers = downstream_.worker.trailers;
    trailers_.view_in(trailers);
    http::remove_forbidden_trailers(trailers);
    exchange_->end_body(trailers);
  }
}

// An upload moves by one window for each round trip, so one that its backend keeps up with needs
// more.
void Request::reopen_window(std::size_t bytes) {
  shared_.framer.consume(id_, bytes);
  uploaded_ += bytes;
  if (uploaded_ >= narrow_window / 2 && !has_wide_window_ && shared_.spare_wide_windows > 0) {
    --shared_.spare_wide_windows;
    has_wide_window_ = true;
    nghttp2_session_set_local_window_size(shared_.framer.session(), NGHTTP2_FLAG_NONE, id_,
                                          wide_window);
  }
  downstream_.task.wake();
}

void Request::set_deadline() {
  const bool awaits_body = reading_ == Reading::body && exchange_->awaits_body();
  if (awaits_body) return expire_after(downstream_.worker.settings().timeouts.stall);
  if (outbox_.is_waiting()) return;  // timed from when it last moved
  if (!is_answered() || !exchange_->finished() || reading_ != Reading::body) return never_expire();
  linger_end_ = std::min(linger_end_, now() + linger_limit);
  expire_at(std::min(now() + linger_silence, linger_end_));
}

void Request::expire() {
  auto& timeouts = downstream_.worker.counters.timeouts;
  if (writing_ == Writing::closed || !exchange_) return;
  if (outbox_.is_waiting()) {
    // While the socket itself is full, the session judges the client.
    if (downstream_.stream.backlog() > 0)
      return expire_after(downstream_.worker.settings().timeouts.stall);
    timeouts[Timeout::stall].add();
    exchange_.reset();
    reset(NGHTTP2_CANCEL);
  } else if (exchange_->finished()) {
    // A reset would cancel a response that is still queued behind other streams.
    if (nghttp2_session_get_stream_local_close(shared_.framer.session(), id_) != 1) {
      return expire_after(linger_silence);
    }
    reset(NGHTTP2_NO_ERROR);  // RFC 9113, 8.1
  } else {
    timeouts[Timeout::stall].add();
    exchange_->fail(Error::body_timeout);
  }
}

void Request::reset(std::uint32_t error_code) {
  if (std::exchange(writing_, Writing::closed) == Writing::closed) return;
  shared_.framer.reset(id_, error_code);
  downstream_.task.wake();
}

// The rest is left to run(), since this may come in the middle of a call from the exchange.
void Request::on_close(std::uint32_t error_code, bool by_peer) {
  const bool ended_well =
      error_code == NGHTTP2_NO_ERROR && is_answered() && reading_ != Reading::body;
  const bool was_open = std::exchange(writing_, Writing::closed) != Writing::closed;
  const bool broke_rules = was_open && !by_peer && error_code != NGHTTP2_NO_ERROR;
  closing_ = ended_well ? Closing::ended : broke_rules ? Closing::malformed : Closing::cancelled;
  wake();
}

void Request::send_interim(const http::ResponseHead& head) {
  if (writing_ == Writing::closed) return;
  shared_.framer.submit_response(id_, head);
  downstream_.task.wake();
}

void Request::send_head(const http::ResponseHead& head) {
  if (writing_ == Writing::closed) return;
  shared_.framer.submit_response(id_, head);
  writing_ = head.framing == http::Framing::none ? Writing::no_body : Writing::body;
  downstream_.task.wake();
}

void Request::send_body(std::string_view data) {
  if (writing_ != Writing::body) return;
  const bool is_first_in_line = !outbox_.is_waiting();
  resume_body();
  shared_.queued_bytes += data.size();
  if (!is_first_in_line || data.size() < modest_read) return outbox_.add(data);
  // A large piece leaves now, while it is in the cache. A failure is the session's to find.
  outbox_.lend(data, [&] { send_frames(shared_.framer, downstream_.stream, downstream_.task); });
}

void Request::send_end(const http::Fields& trailers) {
  if (writing_ != Writing::body) return;
  resume_body();
  outbox_.end(trailers);
}

void Request::resume_body() {
  if (outbox_.is_waiting()) return;
  expire_after(downstream_.worker.settings().timeouts.stall);
  shared_.framer.resume_body(id_);
  downstream_.task.wake();
}

void Request::write_offered(std::size_t size, io::Buffer& output) {
  outbox_.write_offered(size, output);
  shared_.queued_bytes -= size;
  expire_after(downstream_.worker.settings().timeouts.stall);
  wake();
}

// Little is read ahead of a client that is behind, since it may have many streams.
std::size_t Request::room() const {
  if (closing_ == Closing::ended) return modest_read;  // the backend's end is still to be heard
  if (writing_ == Writing::closed) return 0;
  if (shared_.is_clogged() || outbox_.size() >= congestion_bytes) return 0;
  nghttp2_session* const session = shared_.framer.session();
  const std::int32_t window = std::min(nghttp2_session_get_stream_remote_window_size(session, id_),
                                       nghttp2_session_get_remote_window_size(session));
  if (window <= 0 || downstream_.stream.congested() || shared_.queued_bytes >= most_read_ahead) {
    return outbox_.size() == 0 ? modest_read : 0;
  }
  const bool leaves_at_once = !outbox_.is_waiting() && nghttp2_session_want_write(session) == 0;
  return std::clamp<std::size_t>(window, modest_read,
                                 leaves_at_once ? downstream_.stream.read_size() : large_read);
}

}  // namespace evenkeel::proxy::http2
