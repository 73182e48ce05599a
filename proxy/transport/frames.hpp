#pragma once

#include "proxy/http/http2/framer.hpp"
#include "proxy/transport/stream.hpp"

namespace evenkeel::proxy {

// Sends one write's worth of what the framer has for the stream, and wakes the task if more could
// follow. False if the session has failed.
inline bool send_frames(http2::Framer& framer, Stream& stream, io::Task& task) {
  stream.flush();
  if (stream.congested()) return true;
  if (!framer.send(largest_read)) return false;
  const bool has_more = stream.output().size() >= largest_read;
  stream.flush();
  if (has_more && !stream.congested()) task.wake();
  return true;
}

}  // namespace evenkeel::proxy
