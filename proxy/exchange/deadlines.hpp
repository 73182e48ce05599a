#pragma once

#include <algorithm>
#include <cstdint>

#include "config/settings.hpp"

namespace evenkeel::proxy {

// What an attempt is waiting for. Each wait has a limit, and begins again whenever bytes move.
enum class Wait : std::uint8_t {
  client,      // whose session keeps the time
  descriptor,  // from the idle connections that other workers are closing
  connection,
  permission,  // to send the body, after `Expect: 100-continue`
  head,
  body_of_lone_head,  // if the backend dies now, the request can still go to another
  stream,             // more of a response, of a tunnel or of a gRPC call
  reader,             // a backend that has answered in full, to take the rest of the request
};

// Duration::max() if there is none.
inline Duration limit_of(Wait wait, const config::BackendTimeouts& timeouts) {
  using namespace std::chrono_literals;
  switch (wait) {
    case Wait::descriptor:
      return 20ms;
    case Wait::connection:
      return timeouts.connect;
    case Wait::permission:  // then the proxy gives it
      return 1s;
    case Wait::head:
      return timeouts.response;
    case Wait::body_of_lone_head:  // many servers write the two separately
      return 50ms;
    case Wait::stream:
      return timeouts.stream_idle;
    case Wait::reader:
      return std::min<Duration>(3s, timeouts.stream_idle);
    default:
      return Duration::max();
  }
}

}  // namespace evenkeel::proxy
