#include "proxy/exchange/outgoing_request.hpp"

#include "proxy/http/http1/writer.hpp"
#include "proxy/upstream/endpoint.hpp"

namespace evenkeel::proxy {

void OutgoingRequest::set_head(const http::RequestHead& head, bool keep_alive) {
  has_host_ = !head.authority.empty();
  idempotent_ = head.is_idempotent();
  asks_upgrade_ = !head.upgrade.empty();
  chunked_ = head.framing == http::Framing::chunked;
  ended_ = head.framing == http::Framing::none;

  kept_.append(head.method, " ", head.target, " HTTP/1.1\r\n");
  if (has_host_) http1::write_field(kept_, "Host", head.authority);
  http1::write_fields(kept_, head.fields);
  http1::write_hop_fields(kept_, head, chunked_);
  if (!keep_alive && !asks_upgrade_) http1::write_field(kept_, "Connection", "close");
  fields_end_ = static_cast<std::uint32_t>(kept_.size());
  kept_.append("\r\n");
}

void OutgoingRequest::begin(upstream::Connection& connection) const {
  io::Buffer& out = connection.stream().output();
  if (has_host_) return out.append(kept_.view());
  out.append(kept_.view().substr(0, fields_end_));
  http1::write_field(out, "Host", connection.endpoint()->authority);
  out.append(kept_.view().substr(fields_end_));
}

void OutgoingRequest::send_body(Stream& stream, std::string_view data) {
  body_bytes_ += data.size();
  if (!idempotent_ || body_bytes_ > longest_kept_body) forget();
  if (is_at_hand()) {
    http1::write_body(kept_, data, chunked_, [&](auto bytes) { kept_.append(bytes); });
  }
  http1::write_body(stream.output(), data, chunked_, [&](auto bytes) { stream.write(bytes); });
}

void OutgoingRequest::send_end(Stream& stream, const http::Fields& trailers) {
  ended_ = true;
  if (!chunked_) return;
  if (is_at_hand()) http1::write_last_chunk(kept_, trailers);
  http1::write_last_chunk(stream.output(), trailers);
}

void OutgoingRequest::forget() { kept_.clear(); }

void OutgoingRequest::become_tunnel() {
  chunked_ = false;
  ended_ = false;
}

}  // namespace evenkeel::proxy
