#include "proxy/client/connection.hpp"

#include "proxy/client/http1/session.hpp"
#include "proxy/client/http2/session.hpp"

namespace evenkeel::proxy {

using metrics::Handshake;

ClientConnection::ClientConnection(WorkerState& worker, Arrival arrival)
    : Task(worker.loop),
      seat_(std::move(arrival.seat)),
      line_{.worker = worker,
            .task = *this,
            .client = {.ip = arrival.ip,
                       .ip_text = arrival.ip.to_string(),
                       .listener = std::move(arrival.listener),
                       .over_limit = seat_.over_limit()}},
      tls_context_(std::move(arrival.tls)) {
  Stream& stream = line_.stream;
  stream.socket().adopt(std::move(arrival.socket));
  if (tls_context_) {
    stream.use_tls(std::make_unique<tls::Channel>(stream.socket(), tls_context_->accept()));
    expire_after(worker.settings().timeouts.request_head);
  } else {
    serve(std::make_unique<http1::Session>(line_));
  }
  wake();
}

void ClientConnection::drain() {
  if (state_ == State::handshake && !line_.stream.tls()->peer_spoke()) expire_after(drain_grace);
  if (session_) session_->drain();
  wake();
}

void ClientConnection::run() {
  if (state_ == State::handshake) shake_hands();
  if (state_ == State::serving) follow(session_->advance());
  if (state_ == State::closing || state_ == State::closing_gently) close();
  if (state_ == State::lingering) linger();
  if (state_ == State::closed) delete this;
}

void ClientConnection::expire() {
  if (state_ == State::serving) {
    follow(session_->expire());
  } else if (state_ == State::handshake) {
    line_.worker.counters.timeouts[metrics::Timeout::request_head].add();
    state_ = State::closed;
  } else if (state_ == State::lingering) {
    state_ = State::closed;
  } else if (!line_.is_still_reading()) {
    follow(Session::Next::reset);
  }
  wake();
}

void ClientConnection::shake_hands() {
  tls::Channel& channel = *line_.stream.tls();
  const io::Flow flow = channel.handshake();
  if (flow == io::Flow::blocked) return;

  auto& handshakes = line_.worker.counters.handshakes;
  tls_context_.reset();
  if (flow == io::Flow::moved) {
    handshakes[channel.resumed() ? Handshake::resumed : Handshake::full].add();
    line_.client.tls = std::make_unique<Client::Handshake>();
    if (channel.chose_http2()) return serve(http2::make_session(line_));
    return serve(std::make_unique<http1::Session>(line_));
  }

  state_ = State::closed;
  if (!channel.peer_spoke()) return;  // a port probe
  handshakes[Handshake::failed].add();
  if (channel.peer_spoke_plain_http()) {
    line_.stream.use_tls(nullptr);
    auto session = std::make_unique<http1::Session>(line_);
    session->refuse(metrics::Error::plain_http);
    return serve(std::move(session));
  }
  static log::Throttle throttle;
  throttle.warning(now(), "TLS handshake with {} failed: {}", line_.client.ip_text,
                   channel.failure());
}

void ClientConnection::serve(std::unique_ptr<Session> session) {
  session_ = std::move(session);
  state_ = State::serving;
  if (line_.worker.draining) session_->drain();
}

void ClientConnection::follow(Session::Next next) {
  if (next == Session::Next::stay) return;
  session_.reset();
  if (next == Session::Next::reset) {
    line_.stream.socket().reset_on_close();
    state_ = State::closed;
    return;
  }
  const bool has_more = next == Session::Next::linger || !line_.stream.input().empty();
  line_.stream.input().clear();
  state_ = has_more ? State::closing_gently : State::closing;
  expire_after(line_.worker.settings().timeouts.stall);
}

void ClientConnection::close() {
  Stream& stream = line_.stream;
  stream.write_end();
  stream.flush();
  if (stream.backlog() > 0) return;
  if (state_ == State::closing && !stream.readable()) {
    state_ = State::closed;
    return;
  }
  stream.finish();
  state_ = State::lingering;
  linger_end_ = now() + linger_limit;
  expire_after(linger_silence);
}

void ClientConnection::linger() {
  const io::Flow flow = line_.stream.read().flow;
  line_.stream.input().clear();
  if (flow == io::Flow::moved) {
    expire_at(std::min(now() + linger_silence, linger_end_));
    wake();
  } else if (flow != io::Flow::blocked) {
    state_ = State::closed;
  }
}

}  // namespace evenkeel::proxy
