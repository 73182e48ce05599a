#include "proxy/admin/gzip.hpp"

#include <boost/beast/http/rfc7230.hpp>

#include <new>

namespace evenkeel::proxy::admin {

bool accepts_gzip(std::string_view accept_encoding) {
  using boost::beast::iequals;
  for (const auto& [coding, parameters] : boost::beast::http::ext_list(accept_encoding)) {
    if (!iequals(coding, "gzip")) continue;
    for (const auto& [name, value] : parameters) {
      if (iequals(name, "q")) return value.find_first_not_of("0.") != std::string_view::npos;
    }
    return true;
  }
  return false;
}

Gzip::Gzip() {
  constexpr int gzip_wrapper = 16;
  constexpr int memory_level = 8;
  if (deflateInit2(&stream_, Z_BEST_SPEED, Z_DEFLATED, MAX_WBITS + gzip_wrapper, memory_level,
                   Z_DEFAULT_STRATEGY) != Z_OK) {
    throw std::bad_alloc();
  }
}

std::string_view Gzip::pack(std::string_view piece, bool is_last) {
  constexpr uInt step = 32 * 1024;
  stream_.next_in = reinterpret_cast<Bytef*>(const_cast<char*>(piece.data()));
  stream_.avail_in = static_cast<uInt>(piece.size());
  packed_.clear();
  for (stream_.avail_out = 0; stream_.avail_out == 0;) {
    packed_.resize(packed_.size() + step);
    stream_.next_out = reinterpret_cast<Bytef*>(&packed_[packed_.size() - step]);
    stream_.avail_out = step;
    ::deflate(&stream_, is_last ? Z_FINISH : Z_NO_FLUSH);
  }
  packed_.resize(packed_.size() - stream_.avail_out);
  return packed_;
}

}  // namespace evenkeel::proxy::admin
