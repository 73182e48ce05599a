#pragma once

#include <functional>
#include <memory>
#include <set>
#include <string>

#include "config/file_watcher.hpp"
#include "config/loader.hpp"
#include "proxy/io/event_loop.hpp"
#include "proxy/transport/tls/credentials.hpp"

namespace evenkeel::proxy {

// The configuration file and the files that it names, each as it was when last seen whole.
//
// Until `watch` they are read on the spot. From then on only the watcher's thread reads, so no
// half-written file is taken and no slow disk holds up the control thread.
class ConfigFiles {
 public:
  // What a file is used for. One file may have several roles.
  struct Roles {
    bool settings = false;  // the main file, one that it includes, or a page
    bool credential = false;
    bool backends = false;
  };

  ConfigFiles(std::string path, bool expand_env);

  // `on_change` is called on the loop. The object must not move afterwards.
  void watch(io::EventLoop& loop, std::function<void(Roles)> on_change);
  // Reports the configuration even if it is unchanged.
  void reread();

  // Also follows the files that it includes, and the pages that it names.
  config::Loaded load();
  void follow(std::set<std::string> credentials, std::set<std::string> backend_lists);

  const std::string& path() const { return path_; }
  // A file that has not been seen whole yet is awaited, and reads as an error meanwhile.
  const tls::Files& files() const { return files_; }
  const config::FileContents* find_whole(const std::string& path) const;
  bool expands_env() const { return expand_env_; }
  bool awaits_settings() const { return awaits_any_of(settings_); }
  bool awaits_a_named_file() const {
    return awaits_any_of(credentials_) || awaits_any_of(backend_lists_);
  }

 private:
  const config::FileContents& contents_of(const std::string& path);
  void update_watcher();
  void take(const std::string& path, config::FileContents contents);
  bool awaits_any_of(const std::set<std::string>& paths) const;

  std::string path_;
  bool expand_env_;
  std::set<std::string> settings_;  // but the main file
  std::set<std::string> credentials_;
  std::set<std::string> backend_lists_;
  tls::Files files_;
  std::function<void(Roles)> on_change_;
  std::unique_ptr<config::FileWatcher> watcher_;
};

}  // namespace evenkeel::proxy
