#pragma once

#include <string>
#include <vector>

namespace evenkeel::cli {

struct ExplainOptions {
  std::string file;
  std::string url;
  std::string method = "GET";
  std::vector<std::string> headers;  // each as "Name: value"
  std::string listener;              // a name or an address; empty: by the URL's port and scheme
  std::string client_ip = "127.0.0.1";
  bool json = false;
  bool expand_env = false;
};

// Prints which route a request takes, why the others lose, and what is sent on.
int explain(const ExplainOptions& options);

}  // namespace evenkeel::cli
