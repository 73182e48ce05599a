#include "proxy/access_log/access_log.hpp"

#include <fcntl.h>
#include <poll.h>

#include <condition_variable>
#include <mutex>
#include <system_error>

#include "config/descriptor.hpp"
#include "proxy/io/log.hpp"

namespace evenkeel::proxy {
namespace {

constexpr std::size_t queue_bytes = std::size_t{4} << 20U;
constexpr auto batch_time = std::chrono::milliseconds(10);
constexpr auto longest_goodbye = std::chrono::seconds(1);

// O_NONBLOCK makes a FIFO with no reader an error and not a wait.
Descriptor open_log(const std::string& path) {
  if (path == "stdout") return Descriptor(::fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0));
  if (path == "stderr") return Descriptor(::fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0));
  constexpr int flags = O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NONBLOCK | O_NOCTTY;
  return Descriptor(::open(path.c_str(), flags, 0640));
}

}  // namespace

class AccessLog::Writer {
 public:
  Writer(std::string path, DropCount dropped)
      : path_(std::move(path)), dropped_(std::move(dropped)), file_(open_log(path_)) {
    if (!file_) throw std::system_error(errno, std::generic_category(), "cannot open " + path_);
  }

  void add(std::string_view line) {
    const std::scoped_lock lock(mutex_);
    if (queue_.size() + line.size() > queue_bytes) {
      dropped_->fetch_add(1);
      return;
    }
    if (queue_.empty()) changed_.notify_all();
    queue_.append(line);
  }

  void ask_to_reopen() {
    const std::scoped_lock lock(mutex_);
    reopening_ = true;
    changed_.notify_all();
  }

  // Returns whether the thread has ended.
  bool stop() {
    std::unique_lock lock(mutex_);
    stopping_ = true;
    changed_.notify_all();
    return changed_.wait_for(lock, longest_goodbye, [&] { return stopped_; });
  }

  void run() {
    std::string batch;
    std::unique_lock lock(mutex_);
    while (!stopping_ || !queue_.empty()) {
      changed_.wait(lock, [&] { return !queue_.empty() || reopening_ || stopping_; });
      changed_.wait_for(lock, batch_time, [&] { return reopening_ || stopping_; });
      batch.swap(queue_);
      const bool reopening = std::exchange(reopening_, false);
      lock.unlock();
      write_out(batch);
      batch.clear();
      if (reopening) reopen();
      lock.lock();
    }
    stopped_ = true;
    changed_.notify_all();
  }

 private:
  void write_out(std::string_view lines) {
    if (in_mid_line_ && ::write(file_.get(), "\n", 1) == 1) in_mid_line_ = false;
    while (!lines.empty()) {
      const ssize_t written = ::write(file_.get(), lines.data(), lines.size());
      if (written > 0) {
        in_mid_line_ = lines[static_cast<std::size_t>(written) - 1] != '\n';
        lines.remove_prefix(static_cast<std::size_t>(written));
      } else if (errno == EAGAIN || errno == EINTR) {
        pollfd writable{.fd = file_.get(), .events = POLLOUT};
        ::poll(&writable, 1, -1);
      } else {
        throttle_.warning(Clock::now(), "access log: dropping lines: cannot write to {}: {}", path_,
                          log::reason(errno));
        dropped_->fetch_add(static_cast<std::uint64_t>(std::ranges::count(lines, '\n')));
        return;
      }
    }
  }

  void reopen() {
    Descriptor file = open_log(path_);
    if (!file) {
      return log::error("access log: keeping the old file: cannot open {}: {}", path_,
                        log::reason(errno));
    }
    file_ = std::move(file);
    log::info("access log: reopened {}", path_);
  }

  const std::string path_;
  const DropCount dropped_;
  Descriptor file_;
  bool in_mid_line_ = false;  // a full disk took part of a line
  log::Throttle throttle_;

  std::mutex mutex_;
  std::condition_variable changed_;
  std::string queue_;
  bool reopening_ = false;
  bool stopping_ = false;
  bool stopped_ = false;
};

AccessLog::AccessLog(const config::AccessLog& settings, DropCount dropped)
    : settings_(settings),
      writer_(std::make_shared<Writer>(settings.path, std::move(dropped))),
      thread_([writer = writer_] { writer->run(); }) {}

AccessLog::~AccessLog() {
  if (writer_->stop()) {
    thread_.join();
  } else {
    thread_.detach();
  }
}

bool AccessLog::is_for(const config::AccessLog& settings) const {
  return settings.path == settings_.path && settings.format == settings_.format;
}

void AccessLog::write(const AccessRecord& record) {
  thread_local std::string line;
  record.format(settings_.format, line);
  writer_->add(line);
}

void AccessLog::reopen() { writer_->ask_to_reopen(); }

}  // namespace evenkeel::proxy
