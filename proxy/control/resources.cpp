#include "proxy/control/resources.hpp"

#include <fcntl.h>
#include <sched.h>
#include <sys/eventfd.h>
#include <sys/resource.h>

#include <algorithm>
#include <fstream>
#include <limits>
#include <string>
#include <thread>

#include "config/descriptor.hpp"

namespace evenkeel::proxy {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t unlimited = std::numeric_limits<std::size_t>::max();

constexpr std::size_t most_foreseen_descriptors = 65'536;  // half a MiB of the kernel's memory

// The kernel doubles a process's table of descriptors as it fills. If threads share the table, each
// doubling holds up all who open one for an RCU grace period, of about 10 ms.
void grow_descriptor_table(std::size_t size) {
  const Descriptor any(::eventfd(0, EFD_CLOEXEC));
  const Descriptor last(::fcntl(any.get(), F_DUPFD_CLOEXEC, static_cast<int>(size) - 1));
}

// No quota reads "max" in cgroup v2 and -1 in v1.
std::size_t quota_in(const fs::path& group) {
  long long quota = 0;
  long long period = 0;
  if (!(std::ifstream(group / "cpu.max") >> quota >> period)) {
    std::ifstream(group / "cpu.cfs_quota_us") >> quota;
    std::ifstream(group / "cpu.cfs_period_us") >> period;
  }
  if (quota <= 0 || period <= 0) return unlimited;
  return static_cast<std::size_t>((quota + period - 1) / period);
}

std::size_t cgroup_quota(const fs::path& root) {
  std::size_t least = unlimited;
  std::ifstream memberships(root / "proc/self/cgroup");
  for (std::string line; std::getline(memberships, line);) {  // ID:CONTROLLERS:PATH
    const std::size_t first = line.find(':') + 1;
    const std::size_t second = line.find(':', first);
    if (second == std::string::npos) continue;
    fs::path group = root / "sys/fs/cgroup" / line.substr(first, second - first);
    least = std::min(least, quota_in(group));
    for (const fs::path& step : fs::path(line.substr(second + 1)).relative_path()) {
      least = std::min(least, quota_in(group /= step));
    }
  }
  return least;
}

}  // namespace

std::size_t usable_cpus(const fs::path& root) {
  cpu_set_t allowed;
  const std::size_t cpus = ::sched_getaffinity(0, sizeof(allowed), &allowed) == 0
                               ? static_cast<std::size_t>(CPU_COUNT(&allowed))
                               : std::thread::hardware_concurrency();
  return std::max<std::size_t>(1, std::min(cpus, cgroup_quota(root)));
}

std::size_t raise_descriptor_limit() {
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  const rlimit raised{limit.rlim_max, limit.rlim_max};
  if (::setrlimit(RLIMIT_NOFILE, &raised) == 0) limit = raised;
  grow_descriptor_table(std::min<std::size_t>(limit.rlim_cur, most_foreseen_descriptors));
  return limit.rlim_cur;
}

}  // namespace evenkeel::proxy
