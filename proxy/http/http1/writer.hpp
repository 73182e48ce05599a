#pragma once

#include "proxy/http/message.hpp"
#include "proxy/http/syntax.hpp"
#include "proxy/io/buffer.hpp"
#include "proxy/io/socket.hpp"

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

// The data itself goes through the stream's write(), which can send it without a copy.
void write_body(auto& stream, std::string_view data, bool chunked) {
  if (data.empty()) return;  // an empty chunk would end the body
  if (!chunked) return stream.write(data, io::Sequel::none);
  stream.output().append(http::Digits(data.size(), 16), "\r\n");
  stream.write(data, io::Sequel::follows);
  stream.output().append("\r\n");
}

inline void write_last_chunk(io::Buffer& out, const http::Fields& trailers) {
  out.append("0\r\n");
  write_fields(out, trailers);
  out.append("\r\n");
}

}  // namespace evenkeel::proxy::http1
