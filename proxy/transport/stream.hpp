#pragma once

#include <memory>

#include "proxy/io/buffer.hpp"
#include "proxy/io/socket.hpp"
#include "proxy/transport/tls/channel.hpp"

namespace evenkeel::proxy {

// A sender stops once this much waits for a slow peer. One more read's worth can come on top.
inline constexpr std::size_t congestion_bytes = std::size_t{32} * 1024;
inline constexpr std::size_t large_read = std::size_t{128} * 1024;
// Only while the kernel is known to have room for all of it. With framing it fits 256 KiB.
inline constexpr std::size_t bulk_read = std::size_t{240} * 1024;
// Where what is read may have to wait long: a head, or a body whose reader is behind.
inline constexpr std::size_t modest_read = std::size_t{16} * 1024;

// Buffered bytes to and from a peer, in the clear or through TLS.
class Stream {
 public:
  explicit Stream(io::Task& task) : socket_(task) {}

  io::Socket& socket() { return socket_; }
  const io::Socket& socket() const { return socket_; }
  tls::Channel* tls() const { return tls_.get(); }
  void use_tls(std::unique_ptr<tls::Channel> channel) { tls_ = std::move(channel); }

  // Adds one read's worth to input().
  io::Transfer read(std::size_t most = large_read);
  // Passes up to `most` bytes to `sink` within the kernel; only if can_splice_to(). What the sink's
  // peer is not ready for goes to its output().
  io::Transfer splice(Stream& sink, std::uint64_t most, const io::Pipe& pipe);
  bool can_splice_to(const Stream& sink) const {
    return !tls_ && !sink.tls_ && socket_.can_splice();
  }
  // Of bytes with no known end: small messages are cheaper copied.
  bool should_splice_to(const Stream& sink) const {
    return socket_.comes_in_bulk() && can_splice_to(sink);
  }
  bool readable() const { return socket_.readable() || (tls_ && tls_->holds_input()); }
  io::Buffer& input() { return input_; }

  // Small writes gather in output() until flush(); a large one goes out without being copied.
  io::Buffer& output() { return output_; }
  void write(std::string_view bytes, io::Sequel sequel = {});
  void flush();
  // Sends a part of a file with no copy. Returns how much the kernel took, which over TLS is none.
  std::size_t send_file(int file, std::uint64_t offset, std::size_t bytes);
  // Says that flush() will be called in the next wave, so that the loop's batch can do its work.
  void flush_soon();
  // Ends TLS in good order. Nothing may be written after it.
  void write_end();
  // Flushes, and once all has gone tells the peer that nothing follows. Returns whether it has.
  bool finish();

  std::size_t backlog() const { return output_.size() + (tls_ ? tls_->output().size() : 0); }
  std::size_t held_bytes() const {
    return input_.capacity() + output_.capacity() + (tls_ ? tls_->output().capacity() : 0);
  }
  bool congested() const { return backlog() >= congestion_bytes; }
  // How much is worth reading for this stream at once, while it is not congested.
  std::size_t read_size() const { return std::clamp(socket_.known_room(), large_read, bulk_read); }
  // Bytes that have left output(), counted before encryption.
  std::uint64_t sent() const { return tls_ ? encrypted_ : socket_.sent(); }

 private:
  void send(std::string_view extra, io::Sequel sequel);
  void send_in_the_clear(std::string_view extra, io::Sequel sequel);
  void encrypt(std::string_view extra = {});

  io::Socket socket_;
  std::unique_ptr<tls::Channel> tls_;
  io::Buffer input_;
  io::Buffer output_;
  std::uint64_t encrypted_ = 0;
  bool finished_ = false;
};

}  // namespace evenkeel::proxy
