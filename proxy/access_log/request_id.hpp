#pragma once

#include <array>
#include <string_view>

#include "balancer/random.hpp"
#include "proxy/http/message.hpp"

namespace evenkeel::proxy {

// Room for an X-Request-Id of our own making. The head that gets one views it here.
class RequestId {
 public:
  // The request's own, or else a new one, which is added to its head.
  std::string_view ensure(http::RequestHead& head, balancer::Random& random);

 private:
  std::array<char, 32> digits_{};
};

}  // namespace evenkeel::proxy
