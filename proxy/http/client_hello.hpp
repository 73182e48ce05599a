#pragma once

#include <string>
#include <string_view>

namespace evenkeel::proxy::http {

// Finds the server name in a TLS ClientHello that is only passing through, without consuming it.
// The message may span records, and those may come in pieces (RFC 8446, 5.1).
class ClientHelloReader {
 public:
  // Of the input. Past it, or if the input is not TLS, there is no name.
  static constexpr std::size_t limit = std::size_t{128} * 1024;

  // Call again with the same input and more after it. Returns whether it has seen enough.
  bool read(std::string_view input);
  // Empty if there is none, or it is not a host name.
  std::string_view server_name() const;

 private:
  std::string message_;
  std::size_t consumed_ = 0;  // in whole records
};

}  // namespace evenkeel::proxy::http
