#include "proxy/control/config_files.hpp"

#include <algorithm>

#include "proxy/io/log.hpp"

namespace evenkeel::proxy {
namespace {

config::FileContents awaited() { return {.error = "Still being written, or slow to read"}; }

}  // namespace

ConfigFiles::ConfigFiles(std::string path, bool expand_env)
    : path_(std::move(path)), expand_env_(expand_env) {}

void ConfigFiles::watch(io::EventLoop& loop, std::function<void(Roles)> on_change) {
  on_change_ = std::move(on_change);
  watcher_ = std::make_unique<config::FileWatcher>(
      [this, &loop](const std::string& path, config::FileContents contents) {
        loop.post([this, path, contents = std::move(contents)] { take(path, contents); });
      },
      config::FileWatcher::Events::used,
      [](const std::string& path) {
        log::warning("waiting for the writer of {} to close it", path);
      });
  update_watcher();
}

void ConfigFiles::reread() {
  for (const auto& [path, contents] : files_) {
    if (path != path_) watcher_->reread(path);
  }
  watcher_->reread(path_);
}

config::Loaded ConfigFiles::load() {
  settings_.clear();
  const auto read = [this](const std::string& path) {
    settings_.insert(path);
    return contents_of(path);
  };
  config::Loaded loaded = config::load(contents_of(path_), path_, {expand_env_, read, false});
  update_watcher();
  return loaded;
}

void ConfigFiles::follow(std::set<std::string> credentials, std::set<std::string> backend_lists) {
  if (credentials == credentials_ && backend_lists == backend_lists_) return;
  credentials_ = std::move(credentials);
  backend_lists_ = std::move(backend_lists);
  for (const std::string& path : credentials_) contents_of(path);
  for (const std::string& path : backend_lists_) contents_of(path);
  update_watcher();
}

const config::FileContents* ConfigFiles::find_whole(const std::string& path) const {
  const auto file = files_.find(path);
  return file == files_.end() || file->second == awaited() ? nullptr : &file->second;
}

const config::FileContents& ConfigFiles::contents_of(const std::string& path) {
  const auto [entry, is_new] = files_.try_emplace(path);
  if (is_new) entry->second = watcher_ ? awaited() : config::read_file(path);
  return entry->second;
}

void ConfigFiles::update_watcher() {
  std::erase_if(files_, [&](const auto& file) {
    return file.first != path_ && !settings_.contains(file.first) &&
           !credentials_.contains(file.first) && !backend_lists_.contains(file.first);
  });
  if (!watcher_) return;
  watcher_->follow(files_);
  for (const auto& [path, contents] : files_) {
    if (contents == awaited()) watcher_->reread(path);
  }
}

void ConfigFiles::take(const std::string& path, config::FileContents contents) {
  const auto file = files_.find(path);
  if (file == files_.end() || (path != path_ && file->second == contents)) return;
  file->second = std::move(contents);
  on_change_({path == path_ || settings_.contains(path), credentials_.contains(path),
              backend_lists_.contains(path)});
}

bool ConfigFiles::awaits_any_of(const std::set<std::string>& paths) const {
  return std::ranges::any_of(paths, [&](const auto& path) { return files_.at(path) == awaited(); });
}

}  // namespace evenkeel::proxy
