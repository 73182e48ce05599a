#include "proxy/control/sources.hpp"

#include <algorithm>

#include "proxy/io/log.hpp"

namespace evenkeel::proxy {
namespace {

config::FileContents awaited() { return {.error = "Still being written, or slow to read"}; }

}  // namespace

Sources::Sources(std::string path, bool expand_env)
    : path_(std::move(path)), expand_env_(expand_env) {}

void Sources::watch(io::EventLoop& loop, std::function<void(Kind)> on_change) {
  on_change_ = std::move(on_change);
  watcher_ = std::make_unique<config::FileWatcher>(
      [this, &loop](const std::string& path, config::FileContents contents) {
        loop.post([this, path, contents = std::move(contents)] { take(path, contents); });
      },
      config::FileWatcher::Events::used,
      [](const std::string& path) {
        log::warning("waiting for the writer of {} to close it", path);
      });
  follow();
}

void Sources::reread() {
  for (const auto& [path, contents] : files_) {
    if (path != path_) watcher_->reread(path);
  }
  watcher_->reread(path_);
}

config::Loaded Sources::load() {
  pages_.clear();
  const auto read_page = [this](const std::string& page) {
    pages_.insert(page);
    return contents_of(page);
  };
  config::Loaded loaded = config::load(contents_of(path_), path_, {expand_env_, read_page, false});
  follow();
  return loaded;
}

void Sources::follow_credentials(std::set<std::string> paths) {
  if (paths == credentials_) return;
  credentials_ = std::move(paths);
  for (const std::string& path : credentials_) contents_of(path);
  follow();
}

const config::FileContents& Sources::contents_of(const std::string& path) {
  const auto [entry, is_new] = files_.try_emplace(path);
  if (is_new) entry->second = watcher_ ? awaited() : config::read_file(path);
  return entry->second;
}

void Sources::follow() {
  std::erase_if(files_, [&](const auto& file) {
    return file.first != path_ && !pages_.contains(file.first) &&
           !credentials_.contains(file.first);
  });
  if (!watcher_) return;
  watcher_->follow(files_);
  for (const auto& [path, contents] : files_) {
    if (contents == awaited()) watcher_->reread(path);
  }
}

void Sources::take(const std::string& path, config::FileContents contents) {
  const auto file = files_.find(path);
  if (file == files_.end() || (path != path_ && file->second == contents)) return;
  file->second = std::move(contents);
  if (path == path_) return on_change_(Kind::configuration);
  on_change_(pages_.contains(path) ? Kind::page : Kind::credential);
}

bool Sources::awaits_any_of(const std::set<std::string>& paths) const {
  return std::ranges::any_of(paths, [&](const auto& path) { return files_.at(path) == awaited(); });
}

}  // namespace evenkeel::proxy
