// A pool's `buffering`: its backends wait for no client, in either direction.

#include "proxy/filters/buffering/spooled_body.hpp"
#include "proxy/filters/catalogue.hpp"
#include "proxy/http/content_coding.hpp"
#include "proxy/http/field_block.hpp"
#include "proxy/http/grpc.hpp"
#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy {
namespace {

constexpr ExchangeError spool_unreadable{Error::disk_error, "disk_error"};

// Takes a body as fast as it comes, and passes it on as fast as the next sink takes it.
class BodyBuffer final : public BodySink, public io::Recycled {
 public:
  enum class Mode : std::uint8_t {
    closed,      // it takes nothing yet
    collecting,  // it passes nothing on
    replaying,   // it has all of the body, and keeps it for another attempt
    relaying,    // it keeps only what the next sink has no room for
    draining,    // as that, but it takes more only when it is empty
  };

  BodyBuffer(RequestContext& context, const std::shared_ptr<const config::Spool>& spool,
             BodySink& next, Mode first)
      : mode(first), context_(context), next_(next), body_(spool, context.exchange) {}

  std::size_t room() const override {
    if (mode == Mode::closed) return 0;
    if (mode == Mode::draining) return is_empty() ? next_.room() : 0;
    return body_.has_room() ? large_read : 0;
  }
  void write(std::string_view data) override {
    if (mode < Mode::relaying || !is_empty() || next_.room() == 0) return body_.append(data);
    next_.write(data);
  }
  void flush() override {
    if (is_empty()) next_.flush();
  }
  void end(http::Fields& trailers) override {
    has_ended_ = true;
    trailers_.add(trailers);
    mode == Mode::collecting ? context_.wake() : pass_on();
  }

  // One piece, so that a large body takes turns with the rest.
  void pass_on() {
    const bool had_room = body_.has_room();
    body_.poll();
    if (mode > Mode::replaying) body_.discard_before(passed_);
    if (!had_room && body_.has_room()) context_.wake();  // for the writer
    if (mode < Mode::replaying || has_passed_end_) return;
    if (!is_empty()) {
      if (!pass_piece()) return;
      context_.wake();
      if (is_empty() && !has_ended_) next_.flush();
    } else if (mode != Mode::relaying && next_.room() == 0) {
      return;  // a request's end needs a backend that is connected
    }
    if (!is_empty() || !has_ended_) return;
    has_passed_end_ = true;
    http::Fields trailers;
    if (mode != Mode::replaying) trailers_.view_in(trailers);
    next_.end(trailers);
  }

  void rewind() {
    passed_ = 0;
    has_passed_end_ = false;
  }
  void stop_keeping() {
    mode = Mode::draining;
    trailers_.clear();
  }
  bool has_ended() const { return has_ended_; }
  SpooledBody& body() { return body_; }
  std::size_t held_bytes() const { return body_.held_bytes() + trailers_.size(); }

  Mode mode;

 private:
  bool is_empty() const { return passed_ == body_.size(); }

  bool pass_piece() {
    const std::size_t room = next_.room();
    if (room == 0) return false;
    const auto piece = body_.read(passed_, room);
    if (!piece) context_.abort(spool_unreadable);
    if (!piece || piece->empty()) return false;
    passed_ += piece->size();
    next_.write(*piece);
    body_.release_read();
    return true;
  }

  RequestContext& context_;
  BodySink& next_;
  SpooledBody body_;
  http::FieldBlock trailers_;
  std::uint64_t passed_ = 0;
  bool has_ended_ = false;
  bool has_passed_end_ = false;
};

bool is_live_stream(const http::Fields& fields) {
  const std::string_view type = http::media_type_in(fields);
  return http::same_ignoring_case(type, "text/event-stream") ||
         http::starts_ignoring_case(type, "application/grpc");
}

class BufferingFilter final : public Filter {
 public:
  using Mode = BodyBuffer::Mode;

  BufferingFilter(RequestContext& context, const std::shared_ptr<const config::Spool>& spool)
      : context_(context), spool_(spool), wanted_(context.pool->settings->buffering) {}

  BodySink& filter_request_body(BodySink& next) override {
    const http::RequestHead& head = context_.head;
    // One that cannot fit would only take the spool from those that can.
    const bool may_fit =
        head.content_length <= std::max<std::uint64_t>(spool_->total_bytes, large_read);
    if (!wanted_.requests || !may_fit) return next;
    request_ = std::make_unique<BodyBuffer>(context_, spool_, next, Mode::closed);
    return *request_;
  }

  Step on_request(RequestContext& context) override {
    if (!request_) return Step::next;
    request_->mode = Mode::collecting;
    request_->body().poll();
    if (!request_->has_ended() && !request_->body().is_full()) return Step::pause;

    http::RequestHead& head = context.head;
    http::remove_field(head.fields, "expect");  // the proxy has answered it
    request_->mode = request_->has_ended() ? Mode::replaying : Mode::draining;
    if (request_->mode == Mode::draining) return Step::next;
    http::remove_field(head.fields, "trailer");
    head.framing = http::Framing::length;
    head.content_length = request_->body().size();
    context.is_body_stored = true;
    return Step::next;
  }

  void on_attempt(RequestContext& context, Time /*now*/) override {
    if (context.is_body_stored) request_->rewind();
  }

  void on_response(RequestContext& /*context*/, Response& response) override {
    const http::Fields& fields = response.head.fields;
    wanted_.responses = wanted_.responses && response.pool != nullptr && !is_live_stream(fields) &&
                        !http::lists_item(fields, "x-accel-buffering", "no");
    // No other attempt follows, so the body can go as soon as it has been sent.
    if (request_ && request_->mode == Mode::replaying) request_->stop_keeping();
  }

  BodySink& filter_response_body(BodySink& next) override {
    if (!wanted_.responses) return next;
    response_ = std::make_unique<BodyBuffer>(context_, spool_, next, Mode::relaying);
    return *response_;
  }

  void on_wake(RequestContext& /*context*/) override {
    if (request_) request_->pass_on();
    if (response_) response_->pass_on();
  }

  std::size_t held_bytes() const override {
    return (request_ ? request_->held_bytes() : 0) + (response_ ? response_->held_bytes() : 0);
  }

 private:
  RequestContext& context_;
  const std::shared_ptr<const config::Spool>& spool_;  // the factory's
  config::Buffering wanted_;
  std::unique_ptr<BodyBuffer> request_;
  std::unique_ptr<BodyBuffer> response_;
};

bool buffers(const config::Pool& pool) {
  return pool.buffering.requests || pool.buffering.responses;
}

}  // namespace

FilterFactory make_buffering_filter(FilterSetup& setup) {
  const bool is_wanted = std::ranges::any_of(setup.route.pools, [&](const auto& weighted) {
    return buffers(setup.settings.pools[weighted.pool]);
  });
  if (!is_wanted) return nullptr;
  return [spool = resolve_spool(setup.settings.spool)](RequestContext& context) {
    const http::RequestHead& head = context.head;
    // A tunnel's bytes pass no filter, so an upgrade needs no rule here.
    const bool applies = context.pool != nullptr && buffers(*context.pool->settings) &&
                         !head.is_raw() && !grpc::is_call(head);
    return applies ? std::make_unique<BufferingFilter>(context, spool) : nullptr;
  };
}

}  // namespace evenkeel::proxy
