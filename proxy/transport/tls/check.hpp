#pragma once

#include <vector>

#include "config/settings.hpp"

namespace evenkeel::proxy::tls {

// Loads every certificate, key, authority and CRL that the settings name, as serving would.
// Returns the errors, and adds to `warnings`.
std::vector<config::Problem> check_files(const config::Settings& settings,
                                         std::vector<config::Problem>& warnings);

}  // namespace evenkeel::proxy::tls
