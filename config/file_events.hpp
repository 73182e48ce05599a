#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "config/file_history.hpp"
#include "net/descriptor.hpp"

namespace evenkeel::config {

// What inotify says about paths: hints that one may have changed, never proof. Where the kernel
// refuses an instance or a watch, it says nothing.
class FileEvents {
 public:
  explicit FileEvents(bool enabled);

  // Readable when there are events; negative without inotify.
  int descriptor() const { return wakeups_ ? wakeups_.get() : inotify_.get(); }

  // Watches the file, and each folder and symbolic link that now leads to it. Call it again after
  // a change, since the path may then lead elsewhere.
  void watch(const std::string& path);
  void forget(const std::string& path);

  // Takes the waiting events, and returns the paths that they may have changed.
  std::set<std::string> drain();

  // Of the file that the path leads to, under any name that it has in its folder.
  Writing writing_of(const std::string& path) const;
  // Its contents were taken, so what has been seen so far does not hold up the next save.
  void forget_writers(const std::string& path);

 private:
  // A watch, with the name of an entry in that folder, or with none for the watched thing itself.
  using Subject = std::pair<int, std::string>;

  struct Watched {
    std::set<Subject> subjects;
    std::string folder;  // the last on the way
    Subject entry;       // in that folder
    int file_watch = -1;
    bool is_unseen = false;  // the way has changed, and no writer has closed the file since

    bool note(std::uint32_t event, bool stayed_in_folder);  // true if it may have changed
  };

  struct Move {
    std::uint32_t cookie = 0;
    int from_watch = -1;
    FileHistory history;
  };

  int add_watch(const std::string& target, std::uint32_t events);
  void remove_watch(int watch);
  std::set<Subject> subjects_along(const std::string& path, Watched& watched);
  void subscribe(const std::string& path, std::set<Subject> subjects);
  void dispatch(const Subject& subject, std::uint32_t event, std::uint32_t cookie,
                std::set<std::string>& changed);
  void dispatch_to_listings(const Subject& subject, std::set<std::string>& changed) const;
  void track(const Subject& subject, std::uint32_t event, std::uint32_t cookie);
  std::vector<Subject> busy_names_of(const Watched& watched, const struct stat& file) const;

  Descriptor inotify_;
  // Hears the same but for writes to a folder's other files: a log beside ours must not wake us.
  Descriptor wakeups_;
  std::map<int, int> wakeup_watches_;
  std::map<std::string, Watched> paths_;
  std::map<Subject, std::set<std::string>> subscribers_;
  // Also of the other files in our folders, which may become ours by a rename or a link.
  std::map<Subject, FileHistory> histories_;
  Move last_move_;
};

}  // namespace evenkeel::config
