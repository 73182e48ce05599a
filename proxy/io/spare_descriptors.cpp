#include "proxy/io/spare_descriptors.hpp"

#include <sys/eventfd.h>
#include <sys/resource.h>

#include <algorithm>
#include <atomic>
#include <mutex>
#include <vector>

#include "net/descriptor.hpp"

namespace evenkeel::proxy::io {
namespace {

std::mutex mutex;
std::vector<Descriptor> spares;
std::atomic<bool> held{false};

}  // namespace

bool hold_spare_descriptors() {
  if (held.load()) return true;
  const std::lock_guard lock(mutex);
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  while (spares.size() < std::min<rlim_t>(16, limit.rlim_cur / 16)) {
    if (!spares.emplace_back(::eventfd(0, EFD_CLOEXEC))) {
      spares.clear();
      return false;
    }
  }
  held.store(true);
  return true;
}

bool release_spare_descriptors() {
  const std::lock_guard lock(mutex);
  spares.clear();
  return held.exchange(false);
}

}  // namespace evenkeel::proxy::io
