#include "proxy/control/resources.hpp"

#include <gtest/gtest.h>
#include <unistd.h>

#include <fstream>

namespace evenkeel::proxy {
namespace {

namespace fs = std::filesystem;

class UsableCpus : public testing::Test {
 protected:
  void TearDown() override { fs::remove_all(root); }

  void write(const fs::path& file, const char* text) const {
    fs::create_directories((root / file).parent_path());
    std::ofstream(root / file) << text;
  }

  fs::path root = fs::temp_directory_path() / ("evenkeel-cgroup-" + std::to_string(::getpid()));
  std::size_t by_affinity = usable_cpus(root);
};

TEST_F(UsableCpus, AQuotaOfAParentGroupCountsAndIsRoundedUp) {
  write("proc/self/cgroup", "0::/pod/container\n");
  write("sys/fs/cgroup/pod/container/cpu.max", "max 100000\n");
  EXPECT_EQ(usable_cpus(root), by_affinity);
  write("sys/fs/cgroup/pod/cpu.max", "150000 100000\n");
  EXPECT_EQ(usable_cpus(root), std::min<std::size_t>(by_affinity, 2));
  write("sys/fs/cgroup/pod/cpu.max", "20000 100000\n");
  EXPECT_EQ(usable_cpus(root), 1);
}

TEST_F(UsableCpus, TheFirstVersionOfCgroupsIsRead) {
  write("proc/self/cgroup", "5:memory:/docker/a\n4:cpu,cpuacct:/docker/a\n");
  write("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000\n");
  write("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "-1\n");
  EXPECT_EQ(usable_cpus(root), by_affinity);
  write("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "100000\n");
  EXPECT_EQ(usable_cpus(root), 1);
}

using UsableMemory = UsableCpus;

TEST_F(UsableMemory, IsTheLeastLimitOfAnyGroupAbove) {
  const std::size_t installed = usable_memory(0, root);
  write("proc/self/cgroup", "5:memory:/docker\n0::/pod/container\n");
  write("sys/fs/cgroup/pod/container/memory.max", "max\n");
  EXPECT_EQ(usable_memory(0, root), installed);
  write("sys/fs/cgroup/pod/memory.max", "3000\n");
  EXPECT_EQ(usable_memory(0, root), 3000);
  write("sys/fs/cgroup/memory/docker/memory.limit_in_bytes", "2000\n");
  EXPECT_EQ(usable_memory(0, root), 2000);
}

}  // namespace
}  // namespace evenkeel::proxy
