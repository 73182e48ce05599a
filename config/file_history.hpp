#pragma once

#include <sys/stat.h>

#include <cstdint>

namespace evenkeel::config {

// What inotify's events say of a file's writers, from the least reason to wait to the most.
enum class Writing : std::uint8_t {
  finished,
  unseen,      // it came from where its writers could not be seen
  suspected,   // the events fit a writer at work, and something harmless too
  unfinished,  // it was written through a descriptor that has not been closed
};

// The events of one file, under one name. They do not say which descriptor they are about, and two
// alike in a row arrive as one, so no count here is sure, and no result may be waited on for ever.
class FileHistory {
 public:
  void note(std::uint32_t event);
  // Its contents were taken, so whatever seemed to hold them was no writer.
  void forget_writers();

  bool is_blank() const { return *this == FileHistory(); }
  bool is_newcomer() const { return is_newcomer_; }
  bool hints_at_a_writer() const { return opens_ > 0 || is_modified_; }
  Writing writing(const struct stat& file) const;

  bool operator==(const FileHistory&) const = default;

 private:
  int opens_ = 0;
  int opens_at_write_ = 0;    // at the last write; 0 once the writer's is surely gone
  bool is_modified_ = false;  // since a writer last closed it
  bool was_closed_ = false;   // by a writer, ever
  bool is_newcomer_ = false;  // it took this name, and is not known to have been whole by then
};

}  // namespace evenkeel::config
