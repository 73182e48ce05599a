#pragma once

#include <map>
#include <memory>
#include <string>
#include <unordered_map>

#include "proxy/control/resolver.hpp"
#include "proxy/transport/tls/credentials.hpp"
#include "proxy/upstream/pool.hpp"

namespace evenkeel::proxy {

// Every backend that the process knows, under its pool and identity. It is how live state passes
// from one configuration to the next, and it owns a backend that has left until no lease does.
class Membership {
 public:
  struct Roll {
    struct Leaver {
      std::shared_ptr<upstream::Backend> backend;
      std::string address;
    };

    std::shared_ptr<const upstream::Pool> pool;  // null once the pool itself has left
    std::unordered_map<std::string_view, std::shared_ptr<upstream::Endpoint>> members;
    std::map<std::string, Leaver> leavers;
  };

  explicit Membership(std::size_t workers) : workers_(workers) {}

  // Changes nothing. Throws std::length_error if a ring would be too large.
  upstream::Pools draft(const std::shared_ptr<const config::Settings>& settings,
                        const tls::Credentials& credentials, const Resolver& resolver) const;
  // Before the workers see the pools.
  void commit(const upstream::Pools& pools, Time now);
  void forget_departed();

  const std::map<std::string, Roll>& rolls() const { return rolls_; }

 private:
  std::shared_ptr<upstream::Endpoint> endpoint_for(const std::string& pool, const Roll& roll,
                                                   const std::string& identity,
                                                   upstream::Location location) const;

  std::size_t workers_;
  std::map<std::string, Roll> rolls_;
  bool has_started_ = false;
};

}  // namespace evenkeel::proxy
