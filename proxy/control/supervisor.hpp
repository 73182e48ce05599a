#pragma once

#include <sys/types.h>

#include <string>
#include <string_view>

// What the process tells whoever runs it.
namespace evenkeel::proxy {

bool has_service_manager();
// Sends lines of the sd_notify(3) protocol to $NOTIFY_SOCKET, if there is one.
void notify_service_manager(std::string_view lines);

// A file that names the process that serves. With an empty path there is none.
class PidFile {
 public:
  explicit PidFile(std::string path) : path_(std::move(path)) {}
  PidFile(const PidFile&) = delete;
  PidFile& operator=(const PidFile&) = delete;
  // Removes the file if it still names this process.
  ~PidFile();

  // Each returns what stands in the way, or nothing.
  std::string check() const;
  std::string write(pid_t pid) const;

 private:
  std::string path_;
};

}  // namespace evenkeel::proxy
