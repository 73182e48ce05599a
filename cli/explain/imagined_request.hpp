#pragma once

#include <string>

#include "cli/explain/explain.hpp"
#include "proxy/http/message.hpp"
#include "proxy/routing/client.hpp"

namespace evenkeel::cli {

// The request that the command line describes, as the proxy would read it. Throws UsageError.
struct ImaginedRequest {
  ImaginedRequest(const ExplainOptions& options, const config::Settings& settings);
  ImaginedRequest(const ImaginedRequest&) = delete;  // the head views the text

  std::size_t listener = 0;  // in Settings::listeners
  proxy::Client client;
  std::string text;
  proxy::http::RequestHead head;
};

}  // namespace evenkeel::cli
