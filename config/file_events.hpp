#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <utility>

#include "config/descriptor.hpp"

namespace evenkeel::config {

// What inotify says about paths: hints that one may have changed, never proof. Where the kernel
// refuses an instance or a watch, it says nothing.
class FileEvents {
 public:
  explicit FileEvents(bool enabled);

  // Readable when there are events; negative without inotify.
  int descriptor() const { return inotify_.get(); }

  // Watches the file, and each folder and symbolic link that now leads to it. Call it again after
  // a change, since the path may then lead elsewhere.
  void watch(const std::string& path);
  void forget(const std::string& path);

  // Takes the waiting events, and returns the paths that they may have changed.
  std::set<std::string> drain();

  enum class Writing : std::uint8_t {
    finished,
    unseen,      // the file came from where its writers could not be seen
    unclosed,    // modified with no close since, by a writer that was not seen to open it
    unfinished,  // created or modified, under any name, through a descriptor that is still open
  };
  Writing writing_of(const std::string& path) const;

 private:
  // A watch, with the name of an entry in that folder, or with none for the watched thing itself.
  using Subject = std::pair<int, std::string>;

  // The counts and flags here and in Entry are of the time since a writer last closed the file.
  struct Watched {
    std::set<Subject> subjects;
    std::string folder;  // the last on the way, and its watch
    int folder_watch = -1;
    int opens = 0;
    bool is_modified = false;
    bool is_unseen = false;

    bool note(std::uint32_t event, bool stayed_in_folder);  // true if it may have changed
  };

  // A file in the folder of one of ours, which it may become by a rename or a link.
  struct Entry {
    int opens = 0;
    bool is_new = false;
  };

  struct Move {
    std::uint32_t cookie = 0;
    int from_watch = -1;
    int opens = 0;
  };

  std::set<Subject> subjects_along(const std::string& path, Watched& watched) const;
  void subscribe(const std::string& path, std::set<Subject> subjects);
  void dispatch(const Subject& subject, std::uint32_t event, std::uint32_t cookie,
                std::set<std::string>& changed);
  void track(const Subject& entry, std::uint32_t event, std::uint32_t cookie);
  bool is_open_since_made(const std::string& path, const Watched& watched) const;

  Descriptor inotify_;
  std::map<std::string, Watched> paths_;
  std::map<Subject, std::set<std::string>> subscribers_;
  std::map<Subject, Entry> entries_;
  Move last_move_;
};

}  // namespace evenkeel::config
