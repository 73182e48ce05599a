#include "proxy/upstream/http2/link.hpp"

#include "config/text.hpp"
#include "proxy/transport/frames.hpp"
#include "proxy/upstream/endpoint.hpp"

namespace evenkeel::proxy::upstream {
namespace {

using Progress = Dialer::Progress;

// The most that a slow client makes us hold of its response.
constexpr std::uint32_t response_window = 256 * 1024;
// A link with requests on it is probed after so much silence, and lost if that goes unanswered.
constexpr Duration silence_before_probe = std::chrono::seconds(5);
constexpr Duration probe_patience = std::chrono::seconds(10);

}  // namespace

Link::Link(const Call& call, const Destination& destination)
    : Connection(call.connections, destination, nullptr, config::Protocol::http2),
      framer_(http2::Framer::Role::client, *this, stream().output(), call.header_bytes,
              {{NGHTTP2_SETTINGS_ENABLE_PUSH, 0},
               {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, response_window}}),
      worker_(call.connections.worker()),
      pooled_idle_(call.pooled_idle) {
  is_logged_in = call.request.logs_in();
  wake();
}

Link::~Link() {
  if (!is_open()) return;
  nghttp2_session_terminate_session(framer_.session(), NGHTTP2_NO_ERROR);
  framer_.send(congestion_bytes);
  flush();
}

Link& Link::board(Rider& rider, const Call& call, const Destination& destination) {
  Endpoint& endpoint = *destination.endpoint;
  const auto find_on = [&](Shelf& shelf) -> Link* {
    for (Connection& each : shelf) {
      if (&each.endpoint() != &endpoint) continue;
      auto& link = static_cast<Link&>(each);
      const bool will_do = call.lane == Lane::any || (call.lane == Lane::fresh && !link.is_open());
      if (will_do && link.has_room()) return &link;
    }
    return nullptr;
  };
  const bool is_private = call.request.logs_in() || !endpoint.is_shareable();
  Shelf* const own = call.reserve != nullptr ? &call.reserve->shelf : nullptr;
  Shelf* const home = is_private ? own : &endpoint.local[call.connections.worker()].shared;

  Link* link = own != nullptr ? find_on(*own) : nullptr;
  if (link == nullptr && !is_private) link = find_on(*home);
  if (link == nullptr) {
    link = new Link(call, destination);
    if (home != nullptr)
      home->push_back(*link);  // the oldest fill first, so the others can go idle
  }
  link->is_logged_in = link->is_logged_in || call.request.logs_in();
  link->pooled_idle_ = call.pooled_idle;
  link->riders_.push_back(rider);
  if (link->rider_count_++ == 0) {
    link->employ();
    if (link->is_open()) link->listen_for_life();
  }
  return *link;
}

void Link::leave(Rider& rider) {
  rider.link_hook.unlink();
  if (--rider_count_ > 0) return;
  if (silent_since_ == now()) silent_since_.reset();  // it has just been answered
  if (!is_open()) shelf_hook.unlink();
  if (!shelf_hook.is_linked()) is_logged_in = false;
  rest(shelf_hook.is_linked() ? pooled_idle_ : Duration::zero());
}

std::uint32_t& Link::stream_limit() const { return endpoint().local[worker_].stream_limit; }

bool Link::has_room() const {
  if (is_probing_ && silent_since_ && now() >= *silent_since_ + probe_patience) return false;
  const std::uint32_t limit = is_open()
                                  ? nghttp2_session_get_remote_settings(
                                        framer_.session(), NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS)
                                  : stream_limit();
  return rider_count_ < limit && nghttp2_session_check_request_allowed(framer_.session()) != 0;
}

// With a limit of none, one rider waits for the backend to raise it: more links would fare alike.
bool Link::is_overbooked() const { return rider_count_ > std::max(stream_limit(), 1U); }

bool Link::connect_elsewhere() {
  if (state_ == State::dialing && dialer().try_next_address()) {
    ++redials_;
    wake();
    return true;
  }
  shelf_hook.unlink();  // those who come later deserve a new try
  return false;
}

void Link::ask_to_confirm(std::int32_t stream) {
  if (stream <= last_to_confirm_) return;
  last_to_confirm_ = stream;
  wake();
}

void Link::run() {
  if (state_ == State::dialing && !dial()) return;
  const io::Flow flow = read().flow;
  const bool understood = framer_.receive(stream().input());
  if (flow == io::Flow::moved) {
    silent_since_.reset();
    if (is_open() && !is_resting()) listen_for_life();
    if (stream().readable()) wake();
  }

  const bool is_sound = send_frames(framer_, stream(), *this) && understood && !framer_.is_over();
  count_sent();
  if (!is_probing_ && last_to_confirm_ > last_confirmed_ && has_sent(last_to_confirm_)) probe();

  if (!is_open() && (!is_sound || flow == io::Flow::ended || flow == io::Flow::failed)) {
    return lose(complaint_.empty() ? Progress::unreachable : Progress::wrong_protocol,
                "it does not speak HTTP/2, or closed the connection at once");
  }
  if (flow == io::Flow::ended || flow == io::Flow::failed || !is_sound) {
    lose(Progress::unreachable, "it closed the connection");
  }
}

// Returns whether the link is still there, and connected.
bool Link::dial() {
  const Progress progress = dialer().advance();
  if (progress == Progress::pending) return false;
  if (progress != Progress::connected) {
    lose(progress, dialer().failure());
    return false;
  }
  if (stream().tls() != nullptr && !stream().tls()->chose_http2()) {  // RFC 9113, 3.2
    lose(Progress::tls_failed, "it does not offer HTTP/2 by ALPN");
    return false;
  }
  state_ = State::greeting;
  return true;
}

// The silence runs on from one request to the next, since each may give up sooner than this.
void Link::listen_for_life() {
  silent_since_ = silent_since_.value_or(now());
  expire_at(*silent_since_ + (is_probing_ ? probe_patience : silence_before_probe));
}

// A gRPC server hangs up at the fourth ping in five minutes of its own silence. Empty settings must
// be acknowledged just the same (RFC 9113, 6.5.3), and it does not count those.
void Link::probe() {
  constexpr unsigned most_pings = 2;
  if (pings_in_silence_ < most_pings) {
    ++pings_in_silence_;
    nghttp2_submit_ping(framer_.session(), NGHTTP2_FLAG_NONE, nullptr);
  } else {
    nghttp2_submit_settings(framer_.session(), NGHTTP2_FLAG_NONE, nullptr, 0);
  }
  is_probing_ = true;
  silent_since_ = now();
  last_probed_ = last_sent_;
  if (!is_resting()) listen_for_life();
  wake();
}

void Link::expire() {
  if (is_resting()) {
    if (is_open()) framer_.send(congestion_bytes);  // the resets of those who have just left
    return Connection::expire();
  }
  if (!is_probing_) return probe();
  lose(Progress::unreachable, "it does not answer pings");
}

void Link::on_frame_received(const nghttp2_frame& frame) {
  const std::uint8_t type = frame.hd.type;
  if (type == NGHTTP2_HEADERS || type == NGHTTP2_DATA) pings_in_silence_ = 0;
  if (type == NGHTTP2_GOAWAY) shelf_hook.unlink();
  if (type != NGHTTP2_SETTINGS && type != NGHTTP2_PING) return;

  if ((frame.hd.flags & NGHTTP2_FLAG_ACK) != 0) {
    // The first acknowledgement of settings is of those that opened the connection.
    if (type == NGHTTP2_SETTINGS && !std::exchange(is_acknowledged_, true)) return;
    is_probing_ = false;
    last_confirmed_ = last_probed_;
  } else if (type == NGHTTP2_SETTINGS) {
    stream_limit() = nghttp2_session_get_remote_settings(framer_.session(),
                                                         NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS);
    if (std::exchange(state_, State::open) == State::open) return;
  } else {
    return;
  }
  for (Rider& rider : riders_) rider.link_changed();
}

void Link::on_frame_sent(const nghttp2_frame& frame) {
  if (frame.hd.type == NGHTTP2_HEADERS) last_sent_ = std::max(last_sent_, frame.hd.stream_id);
}

void Link::on_error(std::string_view message) {
  constexpr std::size_t longest = 200;
  complaint_ = config::printable(message.substr(0, longest));
}

void Link::lose(Progress if_unopened, const std::string& why) {
  riders_.clear_and_dispose([&](Rider* rider) { rider->link_lost(if_unopened, why); });
  state_ = State::greeting;  // there is nobody to say goodbye to
  delete this;
}

}  // namespace evenkeel::proxy::upstream
