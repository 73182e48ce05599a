#pragma once

#include <memory>

#include "metrics/counters.hpp"
#include "proxy/transport/stream.hpp"
#include "proxy/upstream/dialer.hpp"

namespace evenkeel::proxy::upstream {

struct Endpoint;

// A connection to a backend. An exchange owns and drives it. Between exchanges it owns itself,
// and runs as a task only to notice that it should close.
class Connection final : public io::Task {
 public:
  Connection(io::Task& user, std::shared_ptr<Endpoint> endpoint, std::size_t worker,
             metrics::ClientCounters& worker_counters);
  ~Connection() override;

  const std::shared_ptr<Endpoint>& endpoint() const { return endpoint_; }
  Dialer& dialer() { return dialer_; }
  Stream& stream() { return stream_; }

  // The stream's own, with the bytes counted.
  io::Transfer read();
  io::Transfer pour(Stream& sink, std::uint64_t most, const io::Pipe& pipe);
  void flush();

  // Of the present request.
  bool was_pooled() const { return was_pooled_; }
  bool sent_any() const { return stream_.sent() > sent_before_; }
  bool received_any() const { return received_any_; }

  io::ListHook endpoint_hook;
  io::ListHook worker_hook;

 private:
  friend class ConnectionPool;

  void run() override;
  void expire() override;
  bool is_quiet();
  void count_sent();

  std::shared_ptr<Endpoint> endpoint_;
  metrics::BackendCounters& counters_;
  metrics::ClientCounters& worker_counters_;
  Stream stream_;
  Dialer dialer_;
  std::uint64_t sent_before_ = 0;
  std::uint64_t sent_counted_ = 0;
  bool was_pooled_ = false;
  bool received_any_ = false;
};

// One worker's idle connections, to all endpoints.
class ConnectionPool {
 public:
  ConnectionPool(std::size_t worker, metrics::ClientCounters& counters)
      : worker_(worker), counters_(counters) {}
  ConnectionPool(const ConnectionPool&) = delete;
  ~ConnectionPool() { close_all(); }

  std::unique_ptr<Connection> dial(io::Task& user, std::shared_ptr<Endpoint> endpoint);
  // The newest idle connection, or null. With `ask_kernel`, a close that epoll has yet to report
  // is found too, at the price of a system call.
  std::unique_ptr<Connection> take(io::Task& user, Endpoint& endpoint, bool ask_kernel) const;
  void keep(std::unique_ptr<Connection> connection, Duration idle_limit);

  void close_retired();
  bool close_all();  // returns whether there were any

 private:
  std::size_t worker_;
  metrics::ClientCounters& counters_;
  io::List<Connection, &Connection::worker_hook> idle_;
};

}  // namespace evenkeel::proxy::upstream
