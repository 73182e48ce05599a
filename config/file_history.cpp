#include "config/file_history.hpp"

#include <sys/inotify.h>

#include <algorithm>

namespace evenkeel::config {
namespace {

// Setting a file's time counts as modifying it too, but only a write makes both its times the same.
bool was_last_changed_by_a_write(const struct stat& file) {
  return file.st_mtim.tv_sec == file.st_ctim.tv_sec && file.st_mtim.tv_nsec == file.st_ctim.tv_nsec;
}

}  // namespace

void FileHistory::note(std::uint32_t event) {
  if ((event & (IN_CREATE | IN_MOVED_TO)) != 0) is_newcomer_ = !was_closed_ || opens_ > 0;
  if ((event & IN_OPEN) != 0) ++opens_;
  if ((event & IN_MODIFY) != 0) {
    is_modified_ = true;
    opens_at_write_ = opens_;
  }
  if ((event & IN_CLOSE_WRITE) != 0) {
    is_modified_ = is_newcomer_ = false;
    was_closed_ = true;
  }
  if ((event & IN_CLOSE) != 0) {
    opens_ = std::max(opens_ - 1, 0);
    if (opens_ < opens_at_write_) opens_at_write_ = is_modified_ ? opens_ : 0;
  }
}

void FileHistory::forget_writers() {
  opens_at_write_ = 0;
  is_modified_ = is_newcomer_ = false;
  was_closed_ = true;
}

Writing FileHistory::writing(const struct stat& file) const {
  if (opens_ > 0 && file.st_size == 0) return Writing::unfinished;
  if (is_modified_ && (opens_at_write_ > 0 || was_last_changed_by_a_write(file))) {
    return Writing::unfinished;
  }
  // The close may have been that of `touch`, and the change one by a writer from before our time.
  const bool is_uncertain = opens_at_write_ > 0 || (is_modified_ && !was_closed_);
  return is_uncertain ? Writing::suspected : Writing::finished;
}

}  // namespace evenkeel::config
