#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "config/settings.hpp"
#include "proxy/offload/file_reader.hpp"

namespace evenkeel::proxy {

// `spool`, with its default folder filled in.
std::shared_ptr<const config::Spool> resolve_spool(config::Spool spool);

// The bytes of a body: the latest in memory, and any before them in a file that has no name.
//
// Bytes leave memory only once they are in the file, so a write that fails loses nothing. The body
// is then full: it takes no more until what it has is discarded.
class SpooledBody {
 public:
  // `woken` is woken when there may be room, or more to read. The settings outlive this.
  SpooledBody(const std::shared_ptr<const config::Spool>& settings, io::Task* woken)
      : settings_(settings), woken_(woken) {}
  SpooledBody(const SpooledBody&) = delete;
  ~SpooledBody();

  std::uint64_t size() const { return memory_start_ + memory_.size(); }  // with what is discarded
  bool has_room() const;
  bool is_full() const { return is_full_; }
  void append(std::string_view data);
  // After a wake: takes note of a write that has ended.
  void poll();

  // Some bytes from an offset below size(), good until the next call. They are empty while the disk
  // is awaited, and absent if it has failed.
  std::optional<std::string_view> read(std::uint64_t offset, std::size_t most);
  void release_read() { reader_.release(); }
  void discard_before(std::uint64_t offset);
  std::size_t held_bytes() const;

 private:
  struct File;
  struct Write;

  void spill();
  void give_up_spilling(std::string_view why);

  const std::shared_ptr<const config::Spool>& settings_;
  io::Task* woken_;
  io::Buffer memory_;
  std::uint64_t file_start_ = 0;
  std::uint64_t memory_start_ = 0;  // where the file ends
  std::shared_ptr<File> file_;
  std::shared_ptr<Write> write_;  // under way
  offload::Job writing_;
  offload::FileReader reader_;
  bool is_full_ = false;
};

}  // namespace evenkeel::proxy
