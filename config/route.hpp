#pragma once

#include <memory>
#include <string>
#include <vector>

#include "config/settings.hpp"

namespace evenkeel::config {

struct Header {
  std::string name;
  std::string value;
};

// Names are tokens, values are safe to write, and no rule touches framing or hop-by-hop fields.
struct HeaderRules {
  std::vector<Header> set;
  std::vector<std::string> remove;
};

// The body of a response that the proxy makes.
struct Page {
  std::string_view content_type;
  std::string body;
};

struct ErrorPage {
  unsigned status = 0;
  std::shared_ptr<const Page> page;
};

struct Route {
  std::string host;         // lower case, no port or final dot; "*.suffix"; empty for any
  std::string path_prefix;  // normalised, no final slash; empty for any
  std::string pool;
  bool strip_prefix = false;
  HeaderRules request_headers;
  HeaderRules response_headers;
};

}  // namespace evenkeel::config
