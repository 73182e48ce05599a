#include "proxy/access_log/access_log.hpp"

#include <system_error>

#include "proxy/io/log.hpp"

namespace evenkeel::proxy {
namespace {

log::File open_or_throw(const std::string& path) {
  log::File file(path);
  if (!file) throw std::system_error(errno, std::generic_category(), "cannot open " + path);
  return file;
}

std::function<void(int)> warn_of_dropping(const std::string& path) {
  return [path, throttle = std::make_shared<log::Throttle>()](int error) {
    throttle->warning(Clock::now(), "access log: dropping lines: cannot write to {}: {}", path,
                      error == ETIMEDOUT ? "nobody reads it" : log::reason(error));
  };
}

}  // namespace

// NOLINTBEGIN(clang-analyzer-cplusplus.NewDeleteLeaks): it loses track of the std::function
AccessLog::AccessLog(const config::AccessLog& settings, DropCount dropped)
    : settings_(settings),
      writer_(open_or_throw(settings.path), {.queue_bytes = std::size_t{4} << 20U,
                                             .batch_time = std::chrono::milliseconds(25),
                                             .dropped = std::move(dropped),
                                             .on_error = warn_of_dropping(settings.path)}) {}
// NOLINTEND(clang-analyzer-cplusplus.NewDeleteLeaks)

bool AccessLog::is_for(const config::AccessLog& settings) const {
  return settings.path == settings_.path && settings.format == settings_.format;
}

void AccessLog::write(const AccessRecord& record) {
  thread_local std::string room;
  writer_.add(record.format(settings_.format, room));
}

void AccessLog::reopen() {
  writer_.change_file([path = settings_.path] {
    log::File file(path);
    if (file) {
      log::info("access log: reopened {}", path);
    } else {
      log::error("access log: keeping the old file: cannot open {}: {}", path, log::reason(errno));
    }
    return file;
  });
}

}  // namespace evenkeel::proxy
