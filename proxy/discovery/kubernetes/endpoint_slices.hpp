#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "proxy/discovery/source_watch.hpp"

namespace evenkeel::proxy::kubernetes {

// The EndpointSlices (discovery.k8s.io/v1) of one Service. Text that is not as the API describes
// it throws std::runtime_error.
class EndpointSlices {
 public:
  // Returns the token of the list's next page, which is empty after the last.
  std::string add_page(std::string_view text);

  enum class Event : std::uint8_t { change, bookmark, expired };
  // One line of a watch. An ERROR event throws, unless it says that the version has expired.
  Event apply_event(std::string_view text);

  // From where a watch goes on.
  const std::string& resource_version() const { return resource_version_; }
  // `port` is a name, a number, or empty for the only one.
  SourceWatch::Result backends(const std::string& port) const;

  struct Endpoint {
    std::string pod;  // may be empty
    std::string host;
    bool is_terminating = false;
  };

  struct Slice {
    std::map<std::string, std::uint16_t> ports;  // of TCP, by name
    std::vector<Endpoint> endpoints;             // only those that serve
  };

 private:
  void put(const std::string& name, std::optional<Slice> slice);

  std::map<std::string, Slice> slices_;
  std::size_t entries_ = 0;  // slices, ports and endpoints
  std::string resource_version_;
};

// What the body of an error response says, if it is a Status.
std::string message_of_status(std::string_view text);

}  // namespace evenkeel::proxy::kubernetes
