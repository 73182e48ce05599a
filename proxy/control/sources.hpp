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
class Sources {
 public:
  enum class Kind : std::uint8_t { configuration, page, credential };

  Sources(std::string path, bool expand_env);

  // `on_change` is called on the loop. The object must not move afterwards.
  void watch(io::EventLoop& loop, std::function<void(Kind)> on_change);
  // Reports the configuration even if it is unchanged.
  void reread();

  // Also follows the pages that it names.
  config::Loaded load();
  void follow_credentials(std::set<std::string> paths);

  const std::string& path() const { return path_; }
  // A file that has not been seen whole yet is awaited, and reads as an error meanwhile.
  const tls::Files& files() const { return files_; }
  bool awaits_a_page() const { return awaits_any_of(pages_); }
  bool awaits_a_credential() const { return awaits_any_of(credentials_); }

 private:
  const config::FileContents& contents_of(const std::string& path);
  void follow();
  void take(const std::string& path, config::FileContents contents);
  bool awaits_any_of(const std::set<std::string>& paths) const;

  std::string path_;
  bool expand_env_;
  std::set<std::string> pages_;
  std::set<std::string> credentials_;
  tls::Files files_;
  std::function<void(Kind)> on_change_;
  std::unique_ptr<config::FileWatcher> watcher_;
};

}  // namespace evenkeel::proxy
