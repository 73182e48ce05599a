#pragma once

#include <sys/stat.h>

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "net/descriptor.hpp"
#include "proxy/io/buffer.hpp"
#include "proxy/offload/blocking_pool.hpp"

namespace evenkeel::proxy::offload {

// A file that a loop shares with the blocking pool.
struct OpenFile {
  Descriptor descriptor;
  std::uint64_t source = 0;  // as which its work is queued
  bool is_local = false;     // so that neither fstat(2) nor close(2) waits for a server
  // If present, what is read counts only while the file's size and time are still these.
  std::optional<struct stat> status;

  bool has_changed() const;
  // Whether that byte is in the page cache. If not, the kernel may begin to fetch it.
  bool is_cached(std::uint64_t offset) const;
};

// Closes it on the pool, if this is the last reference.
void close_later(std::shared_ptr<const OpenFile> file);

// Reads for a loop: at once from the page cache, and otherwise on the pool.
class FileReader {
 public:
  enum class Result : std::uint8_t { data, pending, changed, failed };

  // Reads at least one byte, and at most `most`. After `pending`, `woken` is woken to ask again.
  Result read(const std::shared_ptr<const OpenFile>& file, std::uint64_t offset, std::size_t most,
              io::Task* woken);
  std::string_view data() const { return slow_read_ ? slow_read_->bytes : buffer_.view(); }
  void release();  // data() has been used
  bool is_pending() const { return !job_.is_idle(); }
  std::size_t held_bytes() const { return buffer_.capacity() + slow_bytes_; }

 private:
  struct SlowRead {
    std::uint64_t offset = 0;
    std::string bytes;
    Result result = Result::failed;
  };

  io::Buffer buffer_;
  std::shared_ptr<SlowRead> slow_read_;
  std::size_t slow_bytes_ = 0;
  Job job_;
};

}  // namespace evenkeel::proxy::offload
