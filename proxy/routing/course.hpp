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
  // is null, gets own_response(), which must be asked for at once.
  std::optional<metrics::Error> set(http::RequestHead& head, std::string_view client_ip,
                                    balancer::Random& random, Time now);

  std::shared_ptr<const upstream::Pool> pool() const { return {snapshot_, pool_}; }
  // It keeps its snapshot alive, for trailers that come after the course has ended.
  std::shared_ptr<const config::Route> route() const { return {snapshot_, route_}; }
  config::BackendTimeouts timeouts() const;
  std::optional<std::uint64_t> body_limit() const;
  std::string_view key() const { return kept_.view().substr(0, key_size_); }
  std::string_view sticky_key() const { return kept_.view().substr(key_size_, sticky_size_); }

  metrics::Answer own_answer() const;
  // Each is this thread's until the next call, and has its body even for a HEAD request.
  OwnResponse& own_response(const http::RequestHead& head) const;
  OwnResponse& error_response(metrics::Error error) const;
  // The final head, from the leased member of a pool that may be newer than the route.
  void adapt(http::ResponseHead& head, const upstream::Pool& pool, const balancer::Lease& lease,
             balancer::Random& random, Time now) const;

 private:
  void keep_keys(const Request& request);
  OwnResponse* error_page(unsigned status) const;
  void apply_response_rules(http::Fields& fields, std::string_view backend) const;

  std::shared_ptr<const Snapshot> snapshot_;
  const Client& client_;
  const config::Route* route_ = nullptr;
  const upstream::Pool* pool_ = nullptr;
  std::string_view location_;  // of a redirect
  // The strategy's key, the sticky one, and what `response_headers` take from the request.
  io::Buffer kept_;
  std::uint32_t key_size_ = 0;
  std::uint32_t sticky_size_ = 0;
  std::uint32_t retry_seconds_ = 1;
  bool is_https_ = false;
};

}  // namespace evenkeel::proxy
