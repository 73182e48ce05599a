#pragma once

#include <string>

#include "cli/control/control_client.hpp"

// The commands that speak to a running proxy.
namespace evenkeel::cli {

struct BackendOptions {
  std::string pool;
  std::string backend;
  std::string control = proxy::admin::package_control_socket;
};

struct DrainOptions : BackendOptions {
  bool wait = false;
  std::string timeout;  // empty: none
  bool force = false;
};

struct StatusOptions {
  std::string control = proxy::admin::package_control_socket;
  bool json = false;
};

int drain(const DrainOptions& options);
int resume(const BackendOptions& options);
int status(const StatusOptions& options);

}  // namespace evenkeel::cli
