#pragma once

#include <string>
#include <string_view>

#include "metrics/report.hpp"

namespace evenkeel::proxy::admin {

extern const std::string_view status_page;  // status_page.html, put here by the build

std::string status_json(metrics::Report report);

}  // namespace evenkeel::proxy::admin
