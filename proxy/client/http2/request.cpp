#include "proxy/client/http2/request.hpp"

#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy::http2 {
namespace {

using metrics::Error;
using metrics::Timeout;

// Fields as nghttp2 takes them, until this thread's next call. It copies the text, and puts names
// in lower case.
std::span<const nghttp2_nv> to_pairs(const http::Fields& fields,
                                     const http::ResponseHead* head = nullptr) {
  thread_local std::vector<nghttp2_nv> pairs;
  thread_local http::Digits status(0);
  thread_local http::Digits length(0);
  const auto add = [](std::string_view name, std::string_view value) {
    const auto bytes = [](std::string_view text) {
      return reinterpret_cast<std::uint8_t*>(const_cast<char*>(text.data()));
    };
    pairs.push_back({bytes(name), bytes(value), name.size(), value.size(), NGHTTP2_NV_FLAG_NONE});
  };
  pairs.clear();
  if (head != nullptr) {
    add(":status", status = http::Digits(head->status));
    if (head->content_length) add("content-length", length = http::Digits(*head->content_length));
  }
  for (const http::Field& field : fields) add(field.name, field.value);
  return pairs;
}

}  // namespace

Request::Request(Line& line, nghttp2_session* session, std::int32_t id)
    : Task(line.worker.loop), line_(line), session_(session), id_(id) {
  expire_after(line.worker.settings().timeouts.request_head);
}

void Request::add_field(std::string_view name, std::string_view value) {
  FieldBlock& block = reading_ == Reading::head ? head_ : request_trailers_;
  const std::size_t size = block.size() + name.size() + value.size();
  over_limit_ = over_limit_ || size > line_.worker.settings().limits.header_bytes;
  if (!over_limit_) block.add(name, value);
}

// The exchange starts in the next wave, so a stream that is reset at once costs no backend a thing.
void Request::end_head(bool ends_request) {
  has_body_ = !ends_request;
  reading_ = ends_request ? Reading::passed_on : Reading::body;
  wake();
}

void Request::add_data(std::string_view data) {
  inbox_.append(data);
  wake();
}

void Request::end_request() {
  reading_ = Reading::ended;
  wake();
}

void Request::run() {
  if (!exchange_) {
    if (writing_ == Writing::closed) return;
    start();
  }
  if (over_limit_) exchange_->fail(Error::head_too_large);
  pass_body();
  exchange_->resume();
  if (session_ == nullptr && exchange_->finished()) {
    line_.task.wake();
    delete this;
    return;
  }
  set_deadline();
}

void Request::begin_exchange() {
  exchange_ = std::make_unique<Exchange>(line_.worker, static_cast<Front&>(*this), line_.client);
}

void Request::start() {
  begin_exchange();
  http::RequestHead& head = line_.worker.request;
  if (const auto error = read_head(head_, has_body_, head); error || over_limit_) {
    exchange_->refuse(head, over_limit_ ? Error::head_too_large : *error);
  } else {
    exchange_->start(head);
  }
  head_.clear();
}

void Request::pass_body() {
  if (!exchange_->wants_body() && !exchange_->finished()) return;
  if (!inbox_.empty()) {
    if (!exchange_->finished()) exchange_->take_body(inbox_.view());
    if (reading_ == Reading::body) {
      nghttp2_session_consume_stream(session_, id_, inbox_.size());
      line_.task.wake();
    }
    inbox_.clear();
  }
  if (reading_ == Reading::ended && !exchange_->finished()) {
    reading_ = Reading::passed_on;
    http::Fields& trailers = line_.worker.trailers;
    request_trailers_.view_in(trailers);
    http::remove_forbidden_trailers(trailers);
    exchange_->end_body(trailers);
  }
}

void Request::set_deadline() {
  const bool awaits_body =
      reading_ == Reading::body && exchange_->wants_body() && !exchange_->awaits_continue();
  if (awaits_body || !outbox_.empty()) return expire_after(line_.worker.settings().timeouts.stall);
  if (writing_ != Writing::sent || !exchange_->finished() || reading_ != Reading::body) {
    return never_expire();
  }
  linger_end_ = std::min(linger_end_, now() + linger_limit);
  expire_at(std::min(now() + linger_silence, linger_end_));
}

void Request::expire() {
  auto& timeouts = line_.worker.counters.timeouts;
  if (writing_ == Writing::closed) return;
  if (!exchange_) {
    timeouts[Timeout::request_head].add();
    begin_exchange();
    exchange_->fail(Error::head_timeout);
  } else if (!outbox_.empty()) {
    // While the socket itself is full, the session judges the client.
    if (line_.stream.backlog() > 0) return set_deadline();
    timeouts[Timeout::stall].add();
    exchange_.reset();
    reset(NGHTTP2_CANCEL);
  } else if (exchange_->finished()) {
    // A reset would cancel a response that is still queued behind other streams.
    if (nghttp2_session_get_stream_local_close(session_, id_) != 1) {
      return expire_after(linger_silence);
    }
    reset(NGHTTP2_NO_ERROR);  // RFC 9113, 8.1
  } else {
    timeouts[Timeout::stall].add();
    exchange_->fail(Error::body_timeout);
  }
}

void Request::reset(std::uint32_t error_code) {
  if (session_ == nullptr) return;
  nghttp2_submit_rst_stream(session_, NGHTTP2_FLAG_NONE, id_, error_code);
  writing_ = Writing::closed;
  line_.task.wake();
}

// A backend that has answered early may still be owed the end of the body.
void Request::stream_closed(std::uint32_t error_code) {
  if (error_code == NGHTTP2_NO_ERROR && writing_ == Writing::sent && reading_ != Reading::body &&
      !exchange_->finished()) {
    session_ = nullptr;
    return;
  }
  delete this;
}

void Request::send_interim(const http::ResponseHead& head) {
  const auto pairs = to_pairs(head.fields, &head);
  nghttp2_submit_headers(session_, NGHTTP2_FLAG_NONE, id_, nullptr, pairs.data(), pairs.size(),
                         nullptr);
  line_.task.wake();
}

void Request::send_head(const http::ResponseHead& head) {
  const nghttp2_data_provider provider{
      .source = {.ptr = this},
      .read_callback = [](nghttp2_session*, std::int32_t, std::uint8_t*, std::size_t room,
                          std::uint32_t* flags, nghttp2_data_source* source, void*) {
        return static_cast<Request*>(source->ptr)->offer_data(room, *flags);
      }};
  const bool has_body = head.framing != http::Framing::none;
  const auto pairs = to_pairs(head.fields, &head);
  nghttp2_submit_response(session_, id_, pairs.data(), pairs.size(),
                          has_body ? &provider : nullptr);
  writing_ = has_body ? Writing::body : Writing::sent;
  line_.task.wake();
}

void Request::send_body(std::string_view data) {
  if (outbox_.empty()) expire_after(line_.worker.settings().timeouts.stall);
  outbox_.append(data);
  resume_data();
}

void Request::send_end(const http::Fields& trailers) {
  if (writing_ != Writing::body) return;
  for (const http::Field& field : trailers) response_trailers_.add(field.name, field.value);
  writing_ = Writing::ended;
  resume_data();
}

void Request::resume_data() {
  nghttp2_session_resume_data(session_, id_);
  line_.task.wake();
}

ssize_t Request::offer_data(std::size_t room, std::uint32_t& flags) {
  const std::size_t size = std::min(room, outbox_.size());
  flags |= NGHTTP2_DATA_FLAG_NO_COPY;
  if (writing_ != Writing::ended || size < outbox_.size()) {
    return size == 0 ? ssize_t{NGHTTP2_ERR_DEFERRED} : static_cast<ssize_t>(size);
  }
  flags |= NGHTTP2_DATA_FLAG_EOF;
  writing_ = Writing::sent;
  if (!response_trailers_.empty()) {
    flags |= NGHTTP2_DATA_FLAG_NO_END_STREAM;
    http::Fields trailers;
    response_trailers_.view_in(trailers);
    const auto pairs = to_pairs(trailers);
    nghttp2_submit_trailer(session_, id_, pairs.data(), pairs.size());
  }
  return static_cast<ssize_t>(size);
}

void Request::write_data(std::size_t size) {
  line_.stream.output().append(outbox_.view().substr(0, size));
  outbox_.consume(size);
  if (outbox_.empty()) outbox_.clear();
  wake();
}

}  // namespace evenkeel::proxy::http2
