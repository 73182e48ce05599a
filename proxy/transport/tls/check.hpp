#pragma once

#include <vector>

#include "config/settings.hpp"

namespace evenkeel::proxy::tls {

// Loads every certificate, key and authority that the settings name, as serving would.
std::vector<config::Problem> check_files(const config::Settings& settings);

}  // namespace evenkeel::proxy::tls
