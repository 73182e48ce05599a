#include "cli/preflight.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <filesystem>
#include <system_error>

#include "proxy/admin/command.hpp"

namespace evenkeel::cli {
namespace {

namespace fs = std::filesystem;

std::error_code lack_of_access(const fs::path& path, int mode) {
  if (::faccessat(AT_FDCWD, path.c_str(), mode, AT_EACCESS) == 0) return {};
  return {errno, std::generic_category()};
}

// A link to a file that is not there yet leads to where the file would be made.
std::error_code obstacle_to_creating(fs::path path) {
  constexpr int most_links = 40;
  std::error_code ignored;
  for (int links = 0; links < most_links && fs::is_symlink(path, ignored); ++links) {
    path = path.parent_path() / fs::read_symlink(path, ignored);
  }
  return lack_of_access(path.parent_path() / ".", W_OK | X_OK);
}

// A descriptor that the process is started with is used as it is, whoever owns its file.
bool names_inherited_output(const fs::path& path) {
  if (path == "/dev/stdout" || path == "/dev/stderr") return true;
  const std::string number = path.filename();
  return (path.parent_path() == "/dev/fd" || path.parent_path() == "/proc/self/fd") &&
         !number.empty() && number != "0" &&
         number.find_first_not_of("0123456789") == std::string::npos;
}

std::error_code obstacle_to_logging(const std::string& path) {
  std::error_code error;
  if (path == "stdout" || path == "stderr" || names_inherited_output(path) ||
      names_inherited_output(fs::read_symlink(path, error))) {
    return {};
  }
  const fs::file_type type = fs::status(path, error).type();
  if (error == std::errc::no_such_file_or_directory) return obstacle_to_creating(path);
  if (error) return error;
  if (type == fs::file_type::directory) return make_error_code(std::errc::is_a_directory);
  if (type == fs::file_type::socket) return make_error_code(std::errc::no_such_device_or_address);
  return lack_of_access(path, W_OK);
}

std::error_code obstacle_to_listening(const std::string& path) {
  std::error_code ignored;
  const fs::file_status status = fs::symlink_status(path, ignored);
  if (fs::exists(status) && !fs::is_socket(status)) return make_error_code(std::errc::file_exists);
  return obstacle_to_creating(path);
}

}  // namespace

void check_writable_paths(const config::Settings& settings, std::vector<config::Problem>& problems,
                          std::vector<config::Problem>& warnings) {
  if (const auto& log = settings.access_log) {
    if (const std::error_code error = obstacle_to_logging(log->path)) {
      problems.push_back(
          {log->position,
           fmt::format("cannot open the access log {}: {}", log->path, error.message()),
           "give a file in a folder that this user can write to"});
    }
  }
  // A service manager often makes a socket's folder only as the service starts.
  const auto check_socket = [&](const auto& listener) {
    if (!listener.address.is_unix()) return;
    if (const std::error_code error = obstacle_to_listening(listener.address.path)) {
      warnings.push_back({listener.position,
                          fmt::format("cannot listen on {} now: {}", listener.address.to_string(),
                                      error.message()),
                          "give a free name in a folder that this user can write to"});
    }
  };
  for (const config::Listener& listener : settings.listeners) check_socket(listener);
  if (settings.control && settings.control->address.path != proxy::admin::package_control_socket) {
    check_socket(*settings.control);
  }
}

}  // namespace evenkeel::cli
