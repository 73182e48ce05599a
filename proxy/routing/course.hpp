#pragma once

#include <memory>
#include <optional>
#include <string_view>

#include "metrics/labels.hpp"
#include "proxy/http/message.hpp"
#include "proxy/io/buffer.hpp"
#include "proxy/routing/client.hpp"
#include "proxy/routing/own_response.hpp"
#include "proxy/routing/snapshot.hpp"

namespace evenkeel::proxy {

// All that the configuration decides for one request: where it goes, and how its head and its
// response's head are changed.
class Course {
 public:
  Course(std::shared_ptr<const Snapshot> snapshot, const Client& client)
      : snapshot_(std::move(snapshot)), client_(client) {}

  // Good until this thread's next call.
  std::string_view find_client_ip(const http::RequestHead& head) const;
  // Finds the route and rewrites the head. With no error, the request goes to pool(); or, if that
  // is null, gets own_response().
  std::optional<metrics::Error> set(http::RequestHead& head, std::string_view client_ip,
                                    balancer::Random& random, Time now);

  std::shared_ptr<const upstream::Pool> pool() const;
  config::BackendTimeouts timeouts() const { return route_->pool->settings->timeouts; }
  std::optional<std::uint64_t> body_limit() const { return snapshot_->settings->limits.body_bytes; }
  std::string_view key() const { return keys_.view().substr(0, key_size_); }
  std::string_view sticky_key() const { return keys_.view().substr(key_size_); }

  // Each is this thread's until the next call, and has its body even for a HEAD request.
  OwnResponse& own_response(const http::RequestHead& head) const;
  OwnResponse& error_response(metrics::Error error) const;
  // The final head, from that member of a pool that may be newer than the route.
  void adapt(http::ResponseHead& head, const upstream::Pool& pool, std::size_t member,
             balancer::Random& random, Time now) const;

 private:
  void keep_keys(const http::RequestHead& head, std::string_view client_ip);

  std::shared_ptr<const Snapshot> snapshot_;
  const Client& client_;
  const Route* route_ = nullptr;
  io::Buffer keys_;  // the strategy's, then the sticky one
  std::size_t key_size_ = 0;
};

}  // namespace evenkeel::proxy
