#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "config/values/value.hpp"
#include "net/address.hpp"

// Addresses in the forms that each setting takes.
namespace evenkeel::config {

struct BackendEndpoint {
  Address address;
  bool tls = false;
  std::string_view written;  // between the scheme and the final slash
};

// host:port, an http:// or https:// URL with no path, or unix:PATH.
std::optional<BackendEndpoint> read_backend_endpoint(const Value& value);

// A name with no port, after an optional http:// or https://.
std::optional<BackendEndpoint> read_srv_name(const Value& value);

// ip:port, localhost:port, :port for every interface, or unix:PATH.
std::optional<Address> read_listening_address(const Value& value);

// ip or ip:port.
std::optional<Address> read_name_server(const Value& value);

// An IP address, or a network such as 10.0.0.0/8.
std::optional<Cidr> read_network(const Value& value);

// The canonical host of host or host:port, with no brackets, if it is well formed.
std::optional<std::string> host_of(std::string_view authority);

// Text that may be sent as a Host field, as it was written.
std::optional<std::string_view> read_host_field(const Value& value);

}  // namespace evenkeel::config
