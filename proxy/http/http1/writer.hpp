#pragma once

#include "proxy/http/message.hpp"
#include "proxy/http/syntax.hpp"
#include "proxy/io/buffer.hpp"

// Every message is written afresh from its parsed form, so a peer's framing never passes through.
namespace evenkeel::proxy::http1 {

inline void write_field(io::Buffer& out, std::string_view name, std::string_view value) {
  out.append(name, ": ", value, "\r\n");
}

inline void write_fields(io::Buffer& out, const http::Fields& fields) {
  for (const http::Field& field : fields) write_field(out, field.name, field.value);
}

// The fields that a reader took out of the head.
inline void write_hop_fields(io::Buffer& out, const http::Head& head, bool chunked) {
  if (chunked) {
    write_field(out, "Transfer-Encoding", "chunked");
  } else if (head.content_length) {
    write_field(out, "Content-Length", http::Digits(*head.content_length));
  }
  if (!head.upgrade.empty()) {
    write_field(out, "Connection", "Upgrade");
    write_field(out, "Upgrade", head.upgrade);
  }
}

// `write` takes the data itself, which a stream can send without a copy.
void write_body(io::Buffer& out, std::string_view data, bool chunked, auto write) {
  if (data.empty()) return;  // an empty chunk would end the body
  if (chunked) out.append(http::Digits(data.size(), 16), "\r\n");
  write(data);
  if (chunked) out.append("\r\n");
}

inline void write_last_chunk(io::Buffer& out, const http::Fields& trailers) {
  out.append("0\r\n");
  write_fields(out, trailers);
  out.append("\r\n");
}

}  // namespace evenkeel::proxy::http1
