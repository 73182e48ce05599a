#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "config/file_contents.hpp"

namespace evenkeel::config {

// Follows files by path, however they are saved, on a thread of its own.
class FileWatcher {
 public:
  // Called on the watcher's thread when a file that no writer holds open has new contents, or
  // has stayed unreadable for longer than an editor's save takes.
  using OnChange = std::function<void(const std::string& path, FileContents contents)>;

  // Called there too, once, when a file has waited a second for its writer.
  using OnWait = std::function<void(const std::string& path)>;

  // Files are always polled; the kernel's events only make it quicker.
  enum class Events { used, unused };

  explicit FileWatcher(OnChange on_change, Events events = Events::used, OnWait on_wait = {});
  FileWatcher(const FileWatcher&) = delete;
  FileWatcher& operator=(const FileWatcher&) = delete;
  ~FileWatcher();

  // Replaces the set of files. Each comes with the contents that the caller last saw, so that a
  // save just before this call is not missed. A file already followed keeps what is known of it.
  void follow(std::map<std::string, FileContents> files);

  // Reports the file even if it is unchanged, as soon as no writer holds it.
  void reread(const std::string& path);

 private:
  class Thread;
  std::shared_ptr<Thread> thread_;
};

}  // namespace evenkeel::config
