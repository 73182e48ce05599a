#pragma once

#include <string>
#include <vector>

namespace evenkeel::proxy::dns {

// The full names that `name` may stand for, in the order of resolv.conf(5).
//
// It reads that file and the environment itself. From 1.22 c-ares does not say what it found
// there, and the C library shows only the first six domains.
std::vector<std::string> search_list(const std::string& name);

}  // namespace evenkeel::proxy::dns
