#pragma once

#include <zlib.h>

#include <string>
#include <string_view>

namespace evenkeel::proxy::admin {

// Whether a request with this Accept-Encoding takes gzip (RFC 9110, 12.5.3).
bool accepts_gzip(std::string_view accept_encoding);

// One gzip stream, made piece by piece.
class Gzip {
 public:
  Gzip();
  Gzip(const Gzip&) = delete;
  ~Gzip() { ::deflateEnd(&stream_); }

  // What is ready to be sent, which may be nothing. It is good until the next call.
  std::string_view pack(std::string_view piece, bool is_last);

 private:
  z_stream stream_{};
  std::string packed_;
};

}  // namespace evenkeel::proxy::admin
