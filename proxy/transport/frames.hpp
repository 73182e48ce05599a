#pragma once

#include "proxy/http/http2/framer.hpp"
#include "proxy/transport/stream.hpp"

namespace evenkeel::proxy {

// Sends one write's worth of what the framer has for the stream, and wakes the task if more could
// follow. A little leaves with the loop's next batch. False if the session has failed.
inline bool send_frames(http2::Framer& framer, Stream& stream, io::Task& task) {
  stream.flush();
  if (stream.congested()) return true;
  const std::size_t enough = stream.read_size();
  if (!framer.send(enough)) return false;
  const std::size_t made = stream.output().size();
  if (made > 0 && made < modest_read && made == stream.backlog() && stream.socket().writable()) {
    stream.flush_soon();
    task.wake();
    return true;
  }
  stream.flush();
  if (made >= enough && !stream.congested()) task.wake();
  return true;
}

}  // namespace evenkeel::proxy
