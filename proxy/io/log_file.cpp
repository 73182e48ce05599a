#include "proxy/io/log_file.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <algorithm>
#include <charconv>
#include <climits>
#include <map>
#include <optional>

namespace evenkeel::proxy::log {
namespace {

using Inode = std::pair<dev_t, ino_t>;

constexpr int longest_poll_ms = 20;

Inode inode_of(const struct stat& status) { return {status.st_dev, status.st_ino}; }

// The descriptor that the process was started with, if the path leads to one, as /dev/stdout and
// /dev/fd/3 do. Opening it again fails for a socket and for another user's pipe.
std::optional<int> inherited_descriptor(const std::string& path) {
  if (path == "stdout") return STDOUT_FILENO;
  if (path == "stderr") return STDERR_FILENO;
  struct stat wanted{};
  if (::stat(path.c_str(), &wanted) != 0) return std::nullopt;
  int numbered = -1;
  std::from_chars(path.data() + (path.rfind('/') + 1), path.data() + path.size(), numbered);
  for (const int fd : {numbered, STDOUT_FILENO, STDERR_FILENO}) {
    struct stat status{};
    if (::fstat(fd, &status) == 0 && inode_of(status) == inode_of(wanted) &&
        ::fcntl(fd, F_GETFD) == 0 && (::fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY) {
      return fd;
    }
  }
  return std::nullopt;
}

// O_NONBLOCK makes a FIFO with no reader an error and not a wait.
Descriptor open_log(const std::string& path) {
  if (const auto fd = inherited_descriptor(path)) {
    return Descriptor(::fcntl(*fd, F_DUPFD_CLOEXEC, 0));
  }
  constexpr int flags = O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NONBLOCK | O_NOCTTY;
  return Descriptor(::open(path.c_str(), flags, 0640));
}

std::shared_ptr<std::mutex> turn_at(Inode inode) {
  static std::mutex mutex;
  // Never destroyed: a log's thread may open a file while the process exits.
  static auto& turns = *new std::map<Inode, std::weak_ptr<std::mutex>>;
  const std::scoped_lock lock(mutex);
  std::erase_if(turns, [](const auto& entry) { return entry.second.expired(); });
  auto turn = turns[inode].lock();
  if (!turn) turns[inode] = turn = std::make_shared<std::mutex>();
  return turn;
}

// Also true at once if the reader has gone, which the next write reports.
bool await_event(int fd, short events, int milliseconds) {
  pollfd watched{.fd = fd, .events = events};
  return ::poll(&watched, 1, milliseconds) > 0;
}

}  // namespace

File::File(const std::string& path) : descriptor_(open_log(path)) {
  struct stat status{};
  if (!descriptor_) return;
  ::fstat(descriptor_.get(), &status);
  is_regular_ = S_ISREG(status.st_mode);
  turn_ = turn_at(inode_of(status));
}

int File::write(std::string_view& lines, const MayWait& may_wait) {
  if (!descriptor_) return EBADF;
  for (Time last_written = Clock::now(); !lines.empty();) {
    const std::size_t bytes = next_piece(lines).size();
    if (const std::scoped_lock lock(*turn_); has_room(bytes)) {
      if (const int error = write_whole(lines, bytes, may_wait)) return error;
      last_written = Clock::now();
      continue;
    }
    const Duration waited = Clock::now() - last_written;
    if (!may_wait(waited)) return ETIMEDOUT;
    // No event tells of room for a long line, so that is looked for at growing intervals.
    const auto pause =
        std::min<Duration::rep>(1 + waited / std::chrono::milliseconds(4), longest_poll_ms);
    await_event(descriptor_.get(), bytes <= PIPE_BUF ? POLLOUT : 0, static_cast<int>(pause));
  }
  return 0;
}

// Up to PIPE_BUF bytes stay together even if another process writes too, as in an upgrade.
std::string_view File::next_piece(std::string_view lines) const {
  if (is_regular_) return lines;
  const std::size_t end = lines.rfind('\n', PIPE_BUF - 1);
  return lines.substr(0, (end != std::string_view::npos ? end : lines.find('\n')) + 1);
}

bool File::has_room(std::size_t bytes) const {
  const int fd = descriptor_.get();
  if (is_regular_) return true;
  if (!await_event(fd, POLLOUT, 0)) return false;
  const int capacity = bytes > PIPE_BUF ? ::fcntl(fd, F_GETPIPE_SZ) : -1;
  int unread = 0;
  if (capacity < 0 || ::ioctl(fd, FIONREAD, &unread) != 0 || unread == 0) return true;
  // A pipe is counted in pages. They are half full at the least, but for those at the ends.
  const int free = capacity - 2 * unread - 3 * PIPE_BUF;
  return std::cmp_less_equal(bytes, free) || await_event(fd, 0, 0);
}

int File::write_whole(std::string_view& lines, std::size_t bytes, const MayWait& may_wait) {
  const int fd = descriptor_.get();
  if (in_mid_line_ && ::write(fd, "\n", 1) == 1) in_mid_line_ = false;
  for (Time last_written = Clock::now(); bytes > 0;) {
    if (const ssize_t result = ::write(fd, lines.data(), bytes); result > 0) {
      const auto written = static_cast<std::size_t>(result);
      in_mid_line_ = lines[written - 1] != '\n';
      lines.remove_prefix(written);
      bytes -= written;
      last_written = Clock::now();
    } else if (errno != EAGAIN && errno != EINTR) {
      return result == 0 ? EIO : errno;
    } else if (may_wait(Clock::now() - last_written)) {
      await_event(fd, POLLOUT, longest_poll_ms);
    } else {
      return ETIMEDOUT;
    }
  }
  return 0;
}

}  // namespace evenkeel::proxy::log
