#include "proxy/control/supervisor.hpp"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <cstddef>
#include <cstdlib>
#include <filesystem>

#include "config/file_contents.hpp"
#include "net/descriptor.hpp"
#include "proxy/io/log.hpp"

namespace evenkeel::proxy {
namespace {

std::string line_for(pid_t pid) { return std::to_string(pid) + '\n'; }

bool write_line(const std::string& path, int flags, const std::string& line) {
  const Descriptor file(
      ::open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC | O_NONBLOCK | O_NOFOLLOW | flags, 0644));
  return file && ::write(file.get(), line.data(), line.size()) == std::ssize(line);
}

std::string cannot_write(const std::string& path, const std::string& why) {
  return fmt::format(
      "cannot write the pid file {}: {}; give a file in a folder that this user can write to", path,
      why);
}

std::string_view notify_socket() {
  const char* path = std::getenv("NOTIFY_SOCKET");  // NOLINT(concurrency-mt-unsafe): none is set
  return path != nullptr ? path : "";
}

}  // namespace

bool has_service_manager() { return !notify_socket().empty(); }

void notify_service_manager(std::string_view lines) {
  const std::string_view path = notify_socket();
  sockaddr_un name{.sun_family = AF_UNIX};
  if (path.empty() || path.size() > sizeof(name.sun_path)) return;
  path.copy(name.sun_path, path.size());
  if (path.front() == '@') name.sun_path[0] = '\0';  // an abstract name

  const Descriptor socket(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  const timeval timeout{.tv_sec = 1};
  if (!socket ||
      ::setsockopt(socket.get(), SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout)) != 0 ||
      ::sendto(socket.get(), lines.data(), lines.size(), MSG_NOSIGNAL,
               reinterpret_cast<const sockaddr*>(&name),
               static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + path.size())) < 0) {
    log::warning("cannot notify the service manager at {}: {}", path, log::reason(errno));
  }
}

PidFile::~PidFile() {
  if (!path_.empty() && config::read_file(path_).bytes == line_for(::getpid())) {
    ::unlink(path_.c_str());
  }
}

std::string PidFile::check() const {
  if (path_.empty()) return {};
  struct stat status{};
  const bool exists = ::lstat(path_.c_str(), &status) == 0;
  if (exists && !S_ISREG(status.st_mode)) return cannot_write(path_, "it is not a regular file");
  if (exists && ::access(path_.c_str(), W_OK) == 0) return {};
  const auto folder = std::filesystem::path(path_).parent_path() / ".";
  return ::access(folder.c_str(), W_OK) == 0 ? "" : cannot_write(path_, log::reason(errno));
}

// By a rename, so that no reader finds it empty; in place where only the file is ours.
std::string PidFile::write(pid_t pid) const {
  if (path_.empty()) return {};
  const std::string draft = fmt::format("{}.{}", path_, ::getpid());
  if (write_line(draft, O_EXCL, line_for(pid))) {
    if (::rename(draft.c_str(), path_.c_str()) == 0) return {};
    ::unlink(draft.c_str());
  }
  return write_line(path_, O_TRUNC, line_for(pid)) ? "" : cannot_write(path_, log::reason(errno));
}

}  // namespace evenkeel::proxy
