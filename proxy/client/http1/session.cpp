#include "proxy/client/http1/session.hpp"

#include "proxy/http/http1/writer.hpp"

namespace evenkeel::proxy::http1 {
namespace {

using metrics::Timeout;

// A client that has closed looks the same as one that has only finished sending and awaits its
// answer. probe() decides which it is, once the response has been quiet for this long.
constexpr Duration half_close_grace = std::chrono::milliseconds(500);

// RFC 9113, 3.4. The rest of it is for that protocol's session to check.
constexpr std::string_view preface = "PRI * HTTP/2.0";

}  // namespace

Session::Session(Downstream& downstream) : downstream_(downstream) {
  if (downstream.client.over_limit) refuse(Error::too_many_connections);
}

Session::~Session() {  // at shutdown, in mid-response
  if (writing_ == Writing::until_close && !body_reader_.ends_at_close()) {
    downstream_.stream.socket().reset_on_close();
  }
}

Session::Next Session::advance() {
  received_ = false;
  const bool sent = flush();
  Next next = Next::stay;
  if (exchange_ && exchange_->finished()) next = end_exchange();
  if (next == Next::stay && !exchange_) next = read_head();
  if (next == Next::stay && exchange_) next = read_body();
  if (next != Next::stay) return next;
  if (downstream_.stream.socket().broken()) {
    if (!received_ || reading_ != Reading::tunnel) return Next::reset;
    notify();  // the client's last words go out first
  }

  // A place may come free at any moment, and one who has left must not take it.
  if (exchange_ && exchange_->is_queued() && downstream_.stream.socket().peer_ended() &&
      probe_ == Probe::none) {
    probe();
    downstream_.stream.flush();
    if (downstream_.stream.socket().broken()) return Next::reset;  // a Unix socket says so at once
  }
  downstream_.stream.input().trim();
  set_deadline(sent || received_);
  return Next::stay;
}

// Returns whether any bytes have left since the last call.
bool Session::flush() {
  Stream& stream = downstream_.stream;
  stream.flush();
  if (exchange_) {
    if (writing_ == Writing::ended && !keep_alive_ && !exchange_->finished()) stream.finish();
    exchange_->resume();
  }
  return std::exchange(sent_seen_, stream.sent()) != stream.sent();
}

Session::Next Session::end_exchange() {
  exchange_.reset();
  has_served_ = true;
  if (writing_ == Writing::spoilt) return Next::reset;
  if (writing_ == Writing::cut || reading_ != Reading::nothing) return Next::linger;
  if (!keep_alive_) return asked_to_close_ ? Next::close : Next::linger;
  reading_ = Reading::head;
  writing_ = Writing::head;
  wait_ = Wait::exchange;
  probe_ = Probe::none;
  return Next::stay;
}

Session::Next Session::read_head() {
  Stream& stream = downstream_.stream;
  if (stream.congested() || (!stream.input().empty() && parse_head())) return Next::stay;
  // A request that queues holds no more than came with its head.
  const io::Flow flow =
      stream.read(downstream_.worker.snapshot->may_queue ? modest_read : large_read).flow;
  if (flow == io::Flow::blocked) return Next::stay;
  if (flow != io::Flow::moved) return Next::close;
  received_ = true;
  if (has_preface()) return Next::http2;
  if (!parse_head() && stream.readable()) notify();
  return Next::stay;
}

// Over TLS that is for ALPN to say.
bool Session::has_preface() const {
  return !has_served_ && !downstream_.client.secure() &&
         downstream_.stream.input().view().starts_with(preface);
}

// Returns whether an exchange has begun.
bool Session::parse_head() {
  io::Buffer& input = downstream_.stream.input();
  input.consume(std::min(input.view().find_first_not_of("\r\n"), input.size()));  // RFC 9112, 2.2
  http::RequestHead& head = downstream_.worker.request;
  const std::size_t limit = downstream_.worker.settings().limits.header_bytes;
  const auto [size, error] = head_reader_.read_request(input.view(), limit, head);
  if (error) {
    refuse(*error);
    return true;
  }
  if (size == 0) return false;

  input.consume(size);
  is_old_ = head.version == 10;
  is_to_head_request_ = head.method == "HEAD";
  keep_alive_ = head.keep_alive;
  asked_to_close_ = !head.keep_alive;
  body_reader_ = {head, limit};
  reading_ = head.framing == http::Framing::none ? Reading::nothing : Reading::body;
  begin_exchange();
  exchange_->start(head);
  return true;
}

void Session::begin_exchange() {
  exchange_ = std::make_unique<Exchange>(downstream_.worker, static_cast<DownstreamStream&>(*this),
                                         downstream_);
}

void Session::refuse(Error error) {
  if (exchange_) return exchange_->fail(error);
  http::RequestHead& head = downstream_.worker.request;
  salvage_request(downstream_.stream.input().view(), head);
  is_to_head_request_ = head.method == "HEAD";
  begin_exchange();
  exchange_->refuse(head, error);
}

Session::Next Session::read_body() {
  Stream& stream = downstream_.stream;
  if (reading_ == Reading::nothing || !exchange_->wants_body() || !pass_body()) return Next::stay;
  if (received_) {  // one read for each run, so that a large upload takes turns with the rest
    if (stream.readable()) notify();
    return Next::stay;
  }
  const std::optional<io::Flow> spliced = exchange_->splice_body(stream);
  const io::Flow flow = spliced ? *spliced : stream.read().flow;
  if (flow == io::Flow::blocked) return Next::stay;
  if (flow == io::Flow::moved) {
    received_ = true;
    if (pass_body() && stream.readable()) notify();
    return Next::stay;
  }
  if (reading_ != Reading::tunnel) return Next::close;
  if (flow == io::Flow::failed) return Next::reset;
  reading_ = Reading::nothing;
  exchange_->end_body();
  return Next::stay;
}

// Passes on all that has been read. Returns whether the exchange would take more.
bool Session::pass_body() {
  using enum Piece::Kind;
  while (!exchange_->finished()) {
    const Piece piece = body_reader_.next(downstream_.stream.input(), downstream_.worker.trailers);
    if (piece.kind == need_more) return exchange_->wants_body();
    if (piece.kind == data) {
      exchange_->take_body(piece.data);
    } else if (piece.kind == malformed) {
      refuse(Error::bad_request);
    } else {
      reading_ = Reading::nothing;
      exchange_->end_body(downstream_.worker.trailers);
      break;
    }
  }
  return false;
}

Session::Wait Session::awaited() const {
  Stream& stream = downstream_.stream;
  if (stream.backlog() > 0) return Wait::reader;
  if (!exchange_) {
    if (!stream.input().empty()) return Wait::head;
    return has_served_ ? Wait::keep_alive : Wait::first_byte;
  }
  if (reading_ == Reading::body && exchange_->awaits_body()) return Wait::body;
  const bool is_tunnel = body_reader_.ends_at_close();
  if (reading_ == Reading::nothing && stream.socket().peer_ended() && !is_tunnel &&
      probe_ == Probe::none) {
    return Wait::leaving;
  }
  return Wait::exchange;
}

// A head has one deadline however slowly it comes; a body's moves whenever the body does.
void Session::set_deadline(bool moved) {
  const Wait previous = std::exchange(wait_, awaited());
  const bool is_fixed =
      wait_ == Wait::first_byte || wait_ == Wait::head || wait_ == Wait::keep_alive;
  if (wait_ == previous && (is_fixed || !moved)) return;

  const config::ClientTimeouts& timeouts = downstream_.worker.settings().timeouts;
  io::Task& task = downstream_.task;
  switch (wait_) {
    case Wait::exchange:
      return task.never_expire();
    case Wait::first_byte:
      return task.expire_after(downstream_.worker.new_client_timeout());
    case Wait::head:
      return task.expire_after(timeouts.request_head);
    case Wait::keep_alive:
      return task.expire_after(downstream_.worker.idle_client_timeout());
    case Wait::leaving:
      exchange_->client_half_closed();
      return task.expire_after(half_close_grace);
    default:
      return task.expire_after(timeouts.stall);
  }
}

Session::Next Session::expire() {
  auto& timeouts = downstream_.worker.counters.timeouts;
  switch (wait_) {
    case Wait::first_byte:  // browsers connect ahead of need, and would show a 408 later
    case Wait::keep_alive:
      timeouts[has_served_ ? Timeout::keep_alive : Timeout::request_head].add();
      return Next::close;
    case Wait::head:
      timeouts[Timeout::request_head].add();
      refuse(Error::head_timeout);
      return Next::stay;
    case Wait::body:
      timeouts[Timeout::stall].add();
      refuse(Error::body_timeout);
      return Next::stay;
    case Wait::reader:
      return downstream_.is_still_reading() ? Next::stay : Next::reset;
    default:
      return probe();
  }
}

// Every response begins with the same letter, so that can be sent ahead. A client that has closed
// answers it with a reset. Later in a response there is nothing to send, and it is taken to be
// gone.
Session::Next Session::probe() {
  if (writing_ != Writing::head)
    return writing_ == Writing::until_close ? Next::reset : Next::close;
  downstream_.stream.output().append("H");
  probe_ = Probe::ahead_of_head;
  return Next::stay;
}

void Session::write_head(const http::ResponseHead& head, bool chunked) {
  std::string_view version = "HTTP/1.1 ";
  if (probe_ == Probe::ahead_of_head) {
    version.remove_prefix(1);
    probe_ = Probe::done;
  }
  io::Buffer& out = downstream_.stream.output();
  out.append(version, http::Digits(head.status), " ", head.reason, "\r\n");
  write_fields(out, head.fields);
  write_hop_fields(out, head, chunked);
}

void Session::drain() {
  if (wait_ == Wait::keep_alive ||
      (wait_ == Wait::first_byte && downstream_.worker.hurries_new_clients())) {
    downstream_.task.expire_after(downstream_.worker.drain_terms.grace);
  }
}

void Session::send_interim(const http::ResponseHead& head) {
  if (is_old_) return;  // RFC 9110, 15.2
  write_head(head, false);
  downstream_.stream.output().append("\r\n");
  notify();
}

void Session::send_head(const http::ResponseHead& head) {
  const bool is_switch = head.status == 101;
  if (head.framing == http::Framing::none || head.framing == http::Framing::length) {
    writing_ = Writing::counted;
  } else {
    writing_ = is_old_ || is_switch ? Writing::until_close : Writing::chunked;
  }
  // What follows a request that is answered before its end cannot be trusted to be a request.
  keep_alive_ = keep_alive_ && reading_ == Reading::nothing && writing_ != Writing::until_close &&
                !downstream_.worker.draining;

  io::Buffer& out = downstream_.stream.output();
  write_head(head, writing_ == Writing::chunked);
  if (head.framing == http::Framing::none && !head.content_length && !is_to_head_request_ &&
      head.status != 204 && head.status != 304) {
    write_field(out, "Content-Length", "0");  // HTTP/2 has no need to say so
  }
  if (is_switch) {
    reading_ = Reading::tunnel;
    body_reader_ = {head, 0};
  } else if (!keep_alive_ || is_old_) {
    write_field(out, "Connection", keep_alive_ ? "keep-alive" : "close");
  }
  out.append("\r\n");
  notify();
}

void Session::send_body(std::string_view data) {
  write_body(downstream_.stream, data, writing_ == Writing::chunked);
  notify();
}

Stream* Session::bare_stream() {
  return writing_ == Writing::counted || reading_ == Reading::tunnel ? &downstream_.stream
                                                                     : nullptr;
}

void Session::send_end(const http::Fields& trailers) {
  if (writing_ == Writing::chunked) write_last_chunk(downstream_.stream.output(), trailers);
  writing_ = Writing::ended;
  downstream_.stream.flush_soon();
  notify();
}

// Only a reset tells a client that a body with no declared end is incomplete.
void Session::abort() {
  if (writing_ == Writing::ended) return;
  writing_ = writing_ == Writing::until_close ? Writing::spoilt : Writing::cut;
}

}  // namespace evenkeel::proxy::http1
