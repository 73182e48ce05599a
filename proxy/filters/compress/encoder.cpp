#include "proxy/filters/compress/encoder.hpp"

#include <zlib.h>
#include <zstd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <vector>

#include "proxy/io/memory_use.hpp"

namespace evenkeel::proxy {
namespace {

constexpr std::size_t most_encoder_bytes = std::size_t{128} << 20U;  // in use, in the process
constexpr std::size_t most_idle_encoders = 4;                        // of each thread
constexpr std::size_t encoder_output_step = std::size_t{16} * 1024;

std::atomic<std::size_t> encoder_bytes{0};
// Making one costs as much as compressing a small page.
thread_local std::vector<std::unique_ptr<Encoder>> idle_encoders;

class ZstdEncoder final : public Encoder {
 public:
  static constexpr std::size_t most_bytes = std::size_t{1} << 20U;

  ~ZstdEncoder() override { ZSTD_freeCCtx(context_); }

  bool encode(std::string_view data, Then then, io::Buffer& out) override {
    constexpr std::array directives{ZSTD_e_continue, ZSTD_e_flush, ZSTD_e_end};
    ZSTD_inBuffer input{data.data(), data.size(), 0};
    for (;;) {
      const std::span<char> room = out.prepare(encoder_output_step + data.size() / 2);
      ZSTD_outBuffer output{room.data(), room.size(), 0};
      const std::size_t left = ZSTD_compressStream2(context_, &output, &input,
                                                    directives.at(static_cast<std::size_t>(then)));
      if (ZSTD_isError(left) != 0) return false;
      out.commit(output.pos);
      if (input.pos == input.size && (then == Then::more || left == 0)) return true;
    }
  }
  std::size_t held_bytes() const override { return most_bytes; }

 private:
  std::string_view coding() const override { return "zstd"; }
  bool begin(std::optional<std::uint64_t> body_bytes) override {
    if (context_ == nullptr) return false;
    ZSTD_CCtx_reset(context_, ZSTD_reset_session_only);
    ZSTD_CCtx_setParameter(context_, ZSTD_c_compressionLevel, 1);
    ZSTD_CCtx_setParameter(context_, ZSTD_c_windowLog, 17);
    ZSTD_CCtx_setPledgedSrcSize(context_, body_bytes.value_or(ZSTD_CONTENTSIZE_UNKNOWN));
    return true;
  }

  ZSTD_CCtx* context_ = ZSTD_createCCtx();
};

class GzipEncoder final : public Encoder {
 public:
  static constexpr std::size_t most_bytes = std::size_t{272} * 1024;

  // Adding 16 to the window's bits asks for gzip's framing.
  GzipEncoder()
      : is_ready_(deflateInit2(&stream_, 1, Z_DEFLATED, 15 + 16, 8, Z_DEFAULT_STRATEGY) == Z_OK) {}
  ~GzipEncoder() override { deflateEnd(&stream_); }

  bool encode(std::string_view data, Then then, io::Buffer& out) override {
    constexpr std::array directives{Z_NO_FLUSH, Z_SYNC_FLUSH, Z_FINISH};
    stream_.next_in = reinterpret_cast<Bytef*>(const_cast<char*>(data.data()));
    stream_.avail_in = static_cast<uInt>(data.size());
    do {
      const std::span<char> room = out.prepare(encoder_output_step + data.size() / 2);
      stream_.next_out = reinterpret_cast<Bytef*>(room.data());
      stream_.avail_out = static_cast<uInt>(room.size());
      if (deflate(&stream_, directives.at(static_cast<std::size_t>(then))) == Z_STREAM_ERROR)
        return false;
      out.commit(room.size() - stream_.avail_out);
    } while (stream_.avail_out == 0);
    return true;
  }
  std::size_t held_bytes() const override { return most_bytes; }

 private:
  std::string_view coding() const override { return "gzip"; }
  bool begin(std::optional<std::uint64_t> /*body_bytes*/) override {
    return is_ready_ && deflateReset(&stream_) == Z_OK;
  }

  z_stream stream_{};
  bool is_ready_;
};

// Compression must not be what makes the memory guard close connections.
bool is_memory_short() {
  const io::MemoryUse* const use = io::memory_use;
  return use != nullptr && use->bytes.load() > use->alarm_level.load() / 2;
}

}  // namespace

Encoder::Lease Encoder::acquire(std::string_view coding, std::optional<std::uint64_t> body_bytes) {
  const std::size_t bytes = coding == "zstd" ? ZstdEncoder::most_bytes : GzipEncoder::most_bytes;
  if (is_memory_short()) return nullptr;
  if (encoder_bytes.fetch_add(bytes) + bytes > most_encoder_bytes) {
    encoder_bytes -= bytes;
    return nullptr;
  }
  io::count_memory(static_cast<std::ptrdiff_t>(bytes));

  Lease encoder;
  const auto idle =
      std::ranges::find(idle_encoders, coding, [](auto& one) { return one->coding(); });
  if (idle != idle_encoders.end()) {
    encoder.reset(idle->release());
    idle_encoders.erase(idle);
  } else if (coding == "zstd") {
    encoder.reset(new ZstdEncoder);
  } else {
    encoder.reset(new GzipEncoder);
  }
  if (!encoder->begin(body_bytes)) encoder.reset();
  return encoder;
}

void Encoder::Release::operator()(Encoder* encoder) const {
  encoder_bytes -= encoder->held_bytes();
  io::count_memory(-static_cast<std::ptrdiff_t>(encoder->held_bytes()));
  idle_encoders.emplace(idle_encoders.begin(), encoder);
  if (idle_encoders.size() > most_idle_encoders) idle_encoders.pop_back();
}

}  // namespace evenkeel::proxy
