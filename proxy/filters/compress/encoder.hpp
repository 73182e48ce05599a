#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>

#include "proxy/io/buffer.hpp"

namespace evenkeel::proxy {

// Compresses one body after another.
class Encoder {
 public:
  enum class Then : std::uint8_t { more, flush, end };
  struct Release {
    void operator()(Encoder* encoder) const;
  };
  using Lease = std::unique_ptr<Encoder, Release>;

  // For "zstd" or "gzip". Null if those in use hold all the memory that they may.
  static Lease acquire(std::string_view coding, std::optional<std::uint64_t> body_bytes);

  Encoder() = default;
  Encoder(const Encoder&) = delete;
  virtual ~Encoder() = default;

  // Appends to `out`. Returns false if it failed.
  virtual bool encode(std::string_view data, Then then, io::Buffer& out) = 0;
  virtual std::size_t held_bytes() const = 0;  // at most

 private:
  virtual std::string_view coding() const = 0;
  virtual bool begin(std::optional<std::uint64_t> body_bytes) = 0;
};

}  // namespace evenkeel::proxy
