#include "config/file_events.hpp"

#include <fnmatch.h>
#include <sys/inotify.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <climits>
#include <cstring>

#include "config/file_contents.hpp"

namespace evenkeel::config {
namespace {

constexpr std::uint32_t self_events = IN_MOVE_SELF | IN_DELETE_SELF;
constexpr std::uint32_t naming_events = IN_CREATE | IN_DELETE | IN_MOVE;
constexpr std::uint32_t folder_events =
    naming_events | IN_OPEN | IN_CLOSE | IN_MODIFY | IN_EXCL_UNLINK;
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

Descriptor open_inotify(bool wanted) {
  return Descriptor(wanted ? ::inotify_init1(IN_NONBLOCK | IN_CLOEXEC) : -1);
}

}  // namespace

FileEvents::FileEvents(bool enabled)
    : inotify_(open_inotify(enabled)), wakeups_(open_inotify(static_cast<bool>(inotify_))) {}

void FileEvents::watch(const std::string& path) {
  if (inotify_) subscribe(path, subjects_along(path, paths_[path]));
}

void FileEvents::forget(const std::string& path) {
  subscribe(path, {});
  paths_.erase(path);
}

int FileEvents::add_watch(const std::string& target, std::uint32_t events) {
  const int watch = ::inotify_add_watch(inotify_.get(), target.c_str(), events | IN_MASK_ADD);
  if (watch < 0 || !wakeups_) return watch;
  if (events == folder_events) events &= ~std::uint32_t{IN_MODIFY};
  wakeup_watches_[watch] =
      ::inotify_add_watch(wakeups_.get(), target.c_str(), events | IN_MASK_ADD);
  return watch;
}

void FileEvents::remove_watch(int watch) {
  ::inotify_rm_watch(inotify_.get(), watch);
  histories_.erase(histories_.lower_bound({watch, {}}), histories_.lower_bound({watch + 1, {}}));
  // If a path changed between the two calls in add_watch, another watch may share that of
  // `wakeups_`.
  const auto twin = wakeup_watches_.extract(watch);
  const auto shares_it = [&](const auto& other) { return other.second == twin.mapped(); };
  if (twin && std::ranges::none_of(wakeup_watches_, shares_it)) {
    ::inotify_rm_watch(wakeups_.get(), twin.mapped());
  }
}

// Resolves the path as the kernel does, one component at a time.
std::set<FileEvents::Subject> FileEvents::subjects_along(const std::string& path,
                                                         Watched& watched) {
  std::set<Subject> subjects;
  const auto add = [&](const std::string& target, std::uint32_t events, const std::string& entry) {
    const int watch = add_watch(target, events);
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
    watched.entry = {add(folder, rest.empty() ? folder_events : naming_events, name), name};
    const auto target = link_target(entry);
    if (target.empty()) {
      watched.file_watch = rest.empty() ? add(entry, file_events, {}) : -1;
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
    if (user == subscribers_.end() || user->first.first != watch) remove_watch(watch);
  }
  current = std::move(subjects);
}

std::set<std::string> FileEvents::drain() {
  constexpr int max_reads = 64;  // a folder that is never quiet must not keep us here
  std::set<std::string> changed;
  std::array<char, 16384> buffer{};
  for (int reads = 0; wakeups_ && reads < max_reads; ++reads) {
    if (::read(wakeups_.get(), buffer.data(), buffer.size()) <= 0) break;
  }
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
    histories_.clear();
    for (auto& [path, watched] : paths_) {
      watched.note(event, false);
      changed.insert(path);
    }
    return;
  }
  if ((event & IN_ISDIR) == 0) track(subject, event, cookie);
  if ((event & naming_events) != 0) dispatch_to_listings(subject, changed);
  const auto found = subscribers_.find(subject);
  if (found == subscribers_.end()) return;
  const bool stayed_in_folder =
      cookie == last_move_.cookie && subject.first == last_move_.from_watch;
  for (const auto& path : found->second) {
    if (paths_[path].note(event, stayed_in_folder)) changed.insert(path);
  }
}

// A listing is subscribed to the last step of its pattern. Wildcards before that are only polled.
void FileEvents::dispatch_to_listings(const Subject& subject,
                                      std::set<std::string>& changed) const {
  const auto end = subscribers_.lower_bound({subject.first + 1, {}});
  for (auto each = subscribers_.lower_bound({subject.first, {}}); each != end; ++each) {
    const std::string& pattern = each->first.second;
    if (is_listing(pattern) &&
        ::fnmatch(pattern.c_str(), listing_of(subject.second).c_str(), FNM_PERIOD) == 0) {
      changed.insert(each->second.begin(), each->second.end());
    }
  }
}

void FileEvents::track(const Subject& subject, std::uint32_t event, std::uint32_t cookie) {
  constexpr std::size_t most_histories = 4096;
  if (histories_.size() > most_histories) histories_.clear();
  FileHistory& history = histories_[subject];
  if ((event & IN_MOVED_FROM) != 0) last_move_ = {cookie, subject.first, history};
  if ((event & naming_events) != 0) history = {};
  if ((event & IN_MOVED_TO) != 0 && cookie == last_move_.cookie) history = last_move_.history;
  history.note(event);
  if (history.is_blank()) histories_.erase(subject);
}

bool FileEvents::Watched::note(std::uint32_t event, bool stayed_in_folder) {
  if ((event & (IN_CLOSE_WRITE | naming_events | IN_Q_OVERFLOW)) != 0) {
    is_unseen = (event & (IN_CREATE | IN_Q_OVERFLOW)) != 0 ||
                ((event & IN_MOVED_TO) != 0 && !stayed_in_folder);
  }
  return (event & (IN_OPEN | IN_CLOSE_NOWRITE)) == 0;
}

// Those whose histories hint at a writer. The file's own watch counts as a name.
std::vector<FileEvents::Subject> FileEvents::busy_names_of(const Watched& watched,
                                                           const struct stat& file) const {
  std::vector<Subject> names;
  if (const Subject own(watched.file_watch, ""); histories_.contains(own)) names.push_back(own);
  const int folder_watch = watched.entry.first;
  const auto end = histories_.lower_bound({folder_watch + 1, {}});
  for (auto each = histories_.lower_bound({folder_watch, {}}); each != end; ++each) {
    const auto& [name, history] = *each;
    struct stat other{};
    if (history.hints_at_a_writer() &&
        ::lstat((watched.folder + name.second).c_str(), &other) == 0 &&
        other.st_dev == file.st_dev && other.st_ino == file.st_ino) {
      names.push_back(name);
    }
  }
  return names;
}

Writing FileEvents::writing_of(const std::string& path) const {
  const auto found = paths_.find(path);
  struct stat file{};
  if (found == paths_.end() || ::stat(path.c_str(), &file) != 0) return Writing::unseen;
  const Watched& watched = found->second;
  const auto own = histories_.find(watched.entry);
  const bool is_unseen =
      watched.is_unseen || (own != histories_.end() && own->second.is_newcomer());
  Writing writing = is_unseen ? Writing::unseen : Writing::finished;
  for (const Subject& name : busy_names_of(watched, file)) {
    writing = std::max(writing, histories_.at(name).writing(file));
  }
  return writing;
}

void FileEvents::forget_writers(const std::string& path) {
  const auto found = paths_.find(path);
  struct stat file{};
  if (found == paths_.end() || ::stat(path.c_str(), &file) != 0) return;
  for (const Subject& name : busy_names_of(found->second, file))
    histories_.at(name).forget_writers();
  histories_[found->second.entry].forget_writers();
}

}  // namespace evenkeel::config
