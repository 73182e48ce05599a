#pragma once

#include <cstddef>
#include <filesystem>

// What the machine allows this process.
namespace evenkeel::proxy {

// By its affinity, and by the CPU quota of its cgroup and of those above, rounded up.
std::size_t usable_cpus(const std::filesystem::path& root = "/");

// Raises the soft limit to the hard one, has the kernel make room for them, and returns the limit.
std::size_t raise_descriptor_limit();

}  // namespace evenkeel::proxy
