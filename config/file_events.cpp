#include "config/file_events.hpp"

#include <sys/inotify.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <climits>
#include <cstring>
#include <filesystem>

namespace evenkeel::config {
namespace {

constexpr std::uint32_t self_events = IN_MOVE_SELF | IN_DELETE_SELF;
constexpr std::uint32_t naming_events = IN_CREATE | IN_DELETE | IN_MOVE;
// A folder is never asked for IN_MODIFY: a log file beside ours would wake us for every line.
constexpr std::uint32_t folder_events = naming_events | IN_OPEN | IN_CLOSE | IN_EXCL_UNLINK;
// The file has a watch of its own because a write through a bind mount or another hard link is
// not reported to our folder.
constexpr std::uint32_t file_events = self_events | IN_OPEN | IN_CLOSE | IN_MODIFY | IN_ATTRIB;

constexpr int max_links = 40;  // as in path_resolution(7)

std::string link_target(const std::string& link) {
  std::array<char, PATH_MAX> target{};
  const auto length = ::readlink(link.c_str(), target.data(), target.size());
  return {target.data(), length > 0 ? static_cast<std::size_t>(length) : 0};
}

std::string take_component(std::string& path) {
  const auto start = std::min(path.find_first_not_of('/'), path.size());
  const auto end = path.find('/', start);
  auto component = path.substr(start, end - start);
  path.erase(0, end);
  return component;
}

// Setting a file's time counts as modifying it too, but only a write makes both its times the same.
bool was_last_changed_by_a_write(const std::string& path) {
  struct stat status{};
  return ::stat(path.c_str(), &status) == 0 && status.st_mtim.tv_sec == status.st_ctim.tv_sec &&
         status.st_mtim.tv_nsec == status.st_ctim.tv_nsec;
}

}  // namespace

FileEvents::FileEvents(bool enabled)
    : inotify_(enabled ? ::inotify_init1(IN_NONBLOCK | IN_CLOEXEC) : -1) {}

void FileEvents::watch(const std::string& path) {
  if (inotify_) subscribe(path, subjects_along(path, paths_[path]));
}

void FileEvents::forget(const std::string& path) {
  subscribe(path, {});
  paths_.erase(path);
}

// Resolves the path as the kernel does, one component at a time.
std::set<FileEvents::Subject> FileEvents::subjects_along(const std::string& path,
                                                         Watched& watched) const {
  std::set<Subject> subjects;
  const auto add = [&](const std::string& target, std::uint32_t events, const std::string& entry) {
    const int watch = ::inotify_add_watch(inotify_.get(), target.c_str(), events | IN_MASK_ADD);
    if (watch >= 0) subjects.emplace(watch, entry);
    return watch;
  };

  std::string folder = path.starts_with('/') ? "/" : "./";
  std::string rest = path;
  for (int links = 0; !rest.empty() && links < max_links;) {
    const auto name = take_component(rest);
    const auto entry = folder + name;
    struct stat status{};
    if (!rest.empty() && ::lstat(entry.c_str(), &status) == 0 && S_ISDIR(status.st_mode)) {
      add(entry, self_events, {});
      folder = entry + '/';
      continue;
    }
    // The folder is watched before the entry is examined, so that no change falls in between.
    watched.folder = folder;
    watched.folder_watch = add(folder, rest.empty() ? folder_events : naming_events, name);
    const auto target = link_target(entry);
    if (target.empty()) {
      if (rest.empty()) add(entry, file_events, {});
      break;
    }
    if (target.starts_with('/')) folder = "/";
    rest.insert(0, target);
    ++links;
  }
  return subjects;
}

void FileEvents::subscribe(const std::string& path, std::set<Subject> subjects) {
  auto& current = paths_[path].subjects;
  for (const auto& subject : subjects) subscribers_[subject].insert(path);
  for (const auto& subject : current) {
    if (subjects.contains(subject)) continue;
    subscribers_[subject].erase(path);
    if (subscribers_[subject].empty()) subscribers_.erase(subject);

    const int watch = subject.first;
    const auto user = subscribers_.lower_bound({watch, {}});
    if (user == subscribers_.end() || user->first.first != watch) {
      ::inotify_rm_watch(inotify_.get(), watch);
      entries_.erase(entries_.lower_bound({watch, {}}), entries_.lower_bound({watch + 1, {}}));
    }
  }
  current = std::move(subjects);
}

std::set<std::string> FileEvents::drain() {
  constexpr int max_reads = 64;  // a folder that is never quiet must not keep us here
  std::set<std::string> changed;
  std::array<char, 16384> buffer{};
  for (int reads = 0; inotify_ && reads < max_reads; ++reads) {
    const auto count = ::read(inotify_.get(), buffer.data(), buffer.size());
    if (count <= 0) break;
    for (std::size_t offset = 0; offset < static_cast<std::size_t>(count);) {
      inotify_event event{};
      std::memcpy(&event, &buffer[offset], sizeof event);
      offset += sizeof event;
      dispatch({event.wd, event.len > 0 ? &buffer[offset] : ""}, event.mask, event.cookie, changed);
      offset += event.len;
    }
  }
  return changed;
}

void FileEvents::dispatch(const Subject& subject, std::uint32_t event, std::uint32_t cookie,
                          std::set<std::string>& changed) {
  if ((event & IN_Q_OVERFLOW) != 0) {
    entries_.clear();
    for (auto& [path, watched] : paths_) {
      watched.note(event, false);
      changed.insert(path);
    }
    return;
  }
  if (!subject.second.empty() && (event & IN_ISDIR) == 0) track(subject, event, cookie);
  const auto found = subscribers_.find(subject);
  if (found == subscribers_.end()) return;
  const bool stayed_in_folder =
      cookie == last_move_.cookie && subject.first == last_move_.from_watch;
  for (const auto& path : found->second) {
    if (paths_[path].note(event, stayed_in_folder)) changed.insert(path);
  }
}

void FileEvents::track(const Subject& entry, std::uint32_t event, std::uint32_t cookie) {
  constexpr std::size_t most_entries = 4096;
  if (entries_.size() > most_entries) entries_.clear();
  Entry& known = entries_[entry];
  if ((event & IN_CREATE) != 0) {
    known = {.is_new = true};
  } else if ((event & IN_OPEN) != 0) {
    ++known.opens;
  } else if ((event & IN_MOVED_TO) != 0 && cookie == last_move_.cookie && last_move_.opens > 0) {
    known = {.opens = last_move_.opens, .is_new = true};
  } else if ((event & IN_CLOSE_NOWRITE) == 0 || --known.opens <= 0) {
    if ((event & IN_MOVED_FROM) != 0) last_move_ = {cookie, entry.first, known.opens};
    entries_.erase(entry);
  }
}

bool FileEvents::Watched::note(std::uint32_t event, bool stayed_in_folder) {
  if ((event & (IN_OPEN | IN_CLOSE_NOWRITE)) != 0) {
    if ((event & IN_ISDIR) == 0) opens = std::max(opens + ((event & IN_OPEN) != 0 ? 1 : -1), 0);
    return false;
  }
  if ((event & IN_MODIFY) != 0) {
    is_modified = true;
  } else if ((event & (IN_CLOSE_WRITE | naming_events | IN_Q_OVERFLOW)) != 0) {
    // The writer has finished, or the path leads to another file, or we have lost count.
    opens = 0;
    is_modified = false;
    is_unseen = (event & (IN_CREATE | IN_Q_OVERFLOW)) != 0 ||
                ((event & IN_MOVED_TO) != 0 && !stayed_in_folder);
  }
  return true;
}

bool FileEvents::is_open_since_made(const std::string& path, const Watched& watched) const {
  const auto is_ours = [&](const auto& each) {
    const auto& [subject, entry] = each;
    std::error_code ignored;
    return entry.is_new && entry.opens > 0 &&
           std::filesystem::equivalent(watched.folder + subject.second, path, ignored);
  };
  return std::any_of(entries_.lower_bound({watched.folder_watch, {}}),
                     entries_.lower_bound({watched.folder_watch + 1, {}}), is_ours);
}

FileEvents::Writing FileEvents::writing_of(const std::string& path) const {
  const auto found = paths_.find(path);
  if (found == paths_.end()) return Writing::unseen;
  const Watched& watched = found->second;
  if (is_open_since_made(path, watched)) return Writing::unfinished;
  if (watched.is_modified && watched.opens > 0) return Writing::unfinished;
  if (watched.is_modified && was_last_changed_by_a_write(path)) return Writing::unclosed;
  return watched.is_unseen ? Writing::unseen : Writing::finished;
}

}  // namespace evenkeel::config
