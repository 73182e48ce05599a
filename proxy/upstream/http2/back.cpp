#include "proxy/upstream/http2/back.hpp"

#include <fmt/core.h>

#include "proxy/http/grpc.hpp"
#include "proxy/http/http2/heads.hpp"
#include "proxy/http/http2/outbox.hpp"
#include "proxy/upstream/endpoint.hpp"
#include "proxy/upstream/http2/link.hpp"

namespace evenkeel::proxy::upstream {
namespace {

// As a client with no proxy would have it. UNAVAILABLE would invite it to repeat the call.
grpc::Status status_for_reset(std::uint32_t error_code) {
  if (error_code == NGHTTP2_ENHANCE_YOUR_CALM) return grpc::Status::resource_exhausted;
  if (error_code == NGHTTP2_INADEQUATE_SECURITY) return grpc::Status::permission_denied;
  return grpc::Status::internal;
}

// The backend's window for the stream opens only as the response is taken, so a slow client holds
// bounded memory and no other stream.
class Http2Back final : public Back, private Link::Rider, private http2::Framer::Stream {
 public:
  Http2Back(const Call& call, Destination destination)
      : call_(call),
        destination_(std::move(destination)),
        link_(&Link::board(*this, call_, destination_)),
        redials_(link_->redials()) {}
  ~Http2Back() override;

  Dialer::Progress connect() override;
  bool connect_elsewhere() override;
  std::string failure() const override { return why_; }
  std::optional<grpc::Status> status_of_failure() const override { return status_of_reset_; }

  void send_body(std::string_view data) override;
  void send_end(const http::Fields& trailers) override;
  void flush() override {}

  std::size_t backlog() const override {
    return std::max<std::size_t>(outbox_.size(), outbox_.is_waiting() ? 1 : 0);
  }
  bool congested() const override;
  bool listens() const override { return link_ != nullptr; }
  std::uint64_t sent() const override { return sent_ + (has_sent_head() ? 1 : 0); }
  bool may_turn_down() const override;

  News receive(const Intake& intake) override;

 private:
  using Kind = News::Kind;
  enum class Reading : std::uint8_t { interim, final_head, body, ended };

  void link_changed() override { call_.user.wake(); }
  void link_lost(Dialer::Progress if_unopened, const std::string& why) override;

  void on_field(std::string_view name, std::string_view value) override;
  void on_fields_end(bool ends_stream) override;
  void on_data(std::string_view data) override;
  void on_data_end() override;
  void on_close(std::uint32_t error_code, bool by_peer) override;
  Offer offer(std::size_t room) override { return outbox_.offer(room); }
  void write_offered(std::size_t size, io::Buffer& output) override;

  void submit();
  void resume_body();
  void end_with(Kind ending, std::string why);
  void leave();
  bool has_sent_head() const {
    return link_ != nullptr ? id_ > 0 && link_->has_sent(id_) : had_sent_head_;
  }
  News give_head(const Intake& intake);
  News give_data(std::size_t room);

  Call call_;
  Destination destination_;
  Link* link_;  // null once the stream has closed
  unsigned redials_;
  std::int32_t id_ = 0;
  http2::Outbox outbox_;
  std::uint64_t sent_ = 0;

  http::FieldBlock heads_;  // a section for each
  http::FieldBlock trailers_;
  io::Buffer inbox_;
  std::string why_;
  std::optional<grpc::Status> status_of_reset_;
  unsigned heads_ready_ = 0;
  Reading reading_ = Reading::interim;
  Kind ending_ = Kind::nothing;
  Dialer::Progress if_unopened_ = Dialer::Progress::pending;
  bool had_sent_head_ = false;
  bool head_ends_stream_ = false;
  bool was_pooled_ = link_->is_open();
  bool has_given_data_ = false;  // in this round of receive()
};

Http2Back::~Http2Back() {
  if (link_ != nullptr && id_ > 0) {
    link_->framer().reset(id_, reading_ == Reading::ended ? NGHTTP2_NO_ERROR : NGHTTP2_CANCEL);
    link_->wake();
  }
  leave();
}

void Http2Back::leave() {
  if (link_ == nullptr) return;
  had_sent_head_ = has_sent_head();
  if (id_ > 0) link_->framer().forget(id_);
  std::exchange(link_, nullptr)->leave(*this);
}

Dialer::Progress Http2Back::connect() {
  if (link_ == nullptr) return if_unopened_;
  if (link_->is_open() && !was_pooled_ && link_->is_overbooked()) {
    leave();
    link_ = &Link::board(*this, call_, destination_);
    redials_ = link_->redials();
  }
  if (!link_->is_open()) return Dialer::Progress::pending;
  submit();
  return Dialer::Progress::connected;
}

// Of those who wait for one link, the first to tire of an address moves it on for all.
bool Http2Back::connect_elsewhere() {
  if (link_ == nullptr) return false;
  const bool has_another = link_->redials() != redials_ || link_->connect_elsewhere();
  redials_ = link_->redials();
  return has_another;
}

void Http2Back::submit() {
  const OutgoingRequest& request = call_.request;
  const http::RequestHead& head = request.head();
  const Endpoint& endpoint = *destination_.endpoint;
  thread_local http::Fields fields;
  request.view_fields_in(fields);
  if (request.is_grpc) fields.emplace_back("te", "trailers");
  if (request.deadline != Time::max())
    grpc::set_timeout(fields, request.deadline - call_.user.now());

  const std::array<http2::Pair, 4> pseudo_fields{
      {{":method", head.method},
       {":scheme", endpoint.location.tls ? "https" : "http"},
       {":authority", head.authority.empty() ? endpoint.default_host() : head.authority},
       {":path", head.target}}};
  const bool has_body = head.framing != http::Framing::none;
  id_ = link_->framer().submit_request(*this, pseudo_fields, head, fields, has_body);
  if (id_ < 0) return end_with(Kind::turned_down, "its connection takes no more requests");
  link_->wake();
  if (!has_body) return;
  if (request.body_bytes() > 0) send_body(request.kept_body());
  if (!request.ended()) return;
  request.view_trailers_in(fields);
  send_end(fields);
}

void Http2Back::send_body(std::string_view data) {
  if (link_ == nullptr) return;
  outbox_.add(data);
  if (may_turn_down() && call_.request.body_bytes() >= longest_kept_body)
    link_->ask_to_confirm(id_);
  resume_body();
}

void Http2Back::send_end(const http::Fields& trailers) {
  if (link_ == nullptr) return;
  outbox_.end(trailers);
  resume_body();
}

void Http2Back::resume_body() {
  link_->framer().resume_body(id_);
  link_->wake();
}

void Http2Back::write_offered(std::size_t size, io::Buffer& output) {
  outbox_.write_offered(size, output);
  sent_ += size;
  call_.user.wake();
}

bool Http2Back::may_turn_down() const {
  if (link_ == nullptr) return ending_ == Kind::turned_down;
  return reading_ < Reading::body && !link_->has_confirmed(id_);
}

// A large body waits one round trip, so that what must be kept of it stays small.
bool Http2Back::congested() const {
  return link_ == nullptr || Back::congested() ||
         (may_turn_down() && call_.request.body_bytes() >= longest_kept_body);
}

void Http2Back::on_field(std::string_view name, std::string_view value) {
  http::FieldBlock& block = reading_ == Reading::body ? trailers_ : heads_;
  if (block.size() + name.size() + value.size() <= call_.header_bytes) {
    if (name == ":status" && !value.starts_with('1')) reading_ = Reading::final_head;
    return block.add(name, value);
  }
  link_->framer().reset(id_, NGHTTP2_CANCEL);
  end_with(Kind::malformed,
           fmt::format("its response's head is over limits.header_bytes ({})", call_.header_bytes));
}

void Http2Back::on_fields_end(bool ends_stream) {
  if (reading_ != Reading::body) {
    heads_.end_section();
    ++heads_ready_;
    head_ends_stream_ = ends_stream;
  }
  if (reading_ == Reading::final_head) reading_ = Reading::body;
  if (ends_stream) reading_ = Reading::ended;
  call_.user.wake();
}

void Http2Back::on_data(std::string_view data) {
  inbox_.append(data);
  call_.user.wake();
}

void Http2Back::on_data_end() {
  reading_ = Reading::ended;
  call_.user.wake();
}

// nghttp2 closes the streams that a GOAWAY leaves out as refused too.
void Http2Back::on_close(std::uint32_t error_code, bool by_peer) {
  if (reading_ == Reading::ended) return end_with(Kind::end, {});
  const bool has_answered = reading_ >= Reading::body;
  if (error_code == NGHTTP2_REFUSED_STREAM && !has_answered) {
    return end_with(Kind::turned_down, "it refused the stream");
  }
  if (!by_peer && error_code != NGHTTP2_REFUSED_STREAM) {
    return end_with(Kind::malformed,
                    "its response is malformed: " +
                        (link_->complaint().empty() ? "its frames or their lengths break the rules"
                                                    : link_->complaint()));
  }
  if (error_code != NGHTTP2_REFUSED_STREAM) status_of_reset_ = status_for_reset(error_code);
  end_with(error_code == NGHTTP2_CANCEL ? Kind::cancelled : Kind::broken,
           fmt::format("it reset the stream with {}", nghttp2_http2_strerror(error_code)));
}

void Http2Back::link_lost(Dialer::Progress if_unopened, const std::string& why) {
  had_sent_head_ = has_sent_head();
  if (id_ > 0) link_->framer().forget(id_);
  link_ = nullptr;
  if_unopened_ = if_unopened;
  if (!had_sent_head_) return end_with(Kind::turned_down, why);
  const bool is_stale = was_pooled_ && reading_ == Reading::interim && heads_.empty();
  end_with(is_stale ? Kind::stale : Kind::broken, why);
}

void Http2Back::end_with(Kind ending, std::string why) {
  ending_ = ending;
  why_ = std::move(why);
  leave();
  call_.user.wake();
}

News Http2Back::receive(const Intake& intake) {
  if (heads_ready_ > 0) return give_head(intake);
  if (!inbox_.empty()) return give_data(intake.room);
  has_given_data_ = false;
  inbox_.clear();
  if (reading_ != Reading::ended) return {ending_};
  trailers_.view_in(intake.trailers);
  http::remove_forbidden_trailers(intake.trailers);
  return {Kind::end};
}

News Http2Back::give_head(const Intake& intake) {
  http::ResponseHead& head = intake.head;
  heads_.view_in(head.fields);
  const bool is_last = heads_ready_ == 1 && reading_ >= Reading::body;
  const bool has_body = !(is_last && head_ends_stream_) && call_.request.head().method != "HEAD";
  http2::interpret_response(head, has_body);
  if (head.status < 100) {
    why_ = fmt::format("its response is malformed: status {}", head.status);
    return {Kind::malformed};
  }
  if (head.framing == http::Framing::length && call_.request.is_grpc) {
    head.framing = http::Framing::chunked;  // its status is in its trailers
  }
  const bool is_alone =
      head.framing == http::Framing::length && inbox_.empty() && reading_ == Reading::body;
  if (is_alone && intake.holds_lone_head)
    return {ending_ == Kind::nothing ? Kind::lone_head : ending_};
  heads_.drop_section();
  --heads_ready_;
  return {Kind::head};
}

News Http2Back::give_data(std::size_t room) {
  if (std::exchange(has_given_data_, !has_given_data_)) {
    call_.user.wake();
    return {};
  }
  const std::string_view data = inbox_.view().substr(0, room);
  inbox_.consume(data.size());
  if (link_ != nullptr && reading_ == Reading::body) {
    link_->framer().consume(id_, data.size());
    if (nghttp2_session_want_write(link_->framer().session()) != 0) link_->wake();
  }
  return {Kind::data, data};
}

}  // namespace

std::unique_ptr<Back> open_http2(const Call& call, const Destination& destination) {
  return std::make_unique<Http2Back>(call, destination);
}

}  // namespace evenkeel::proxy::upstream
