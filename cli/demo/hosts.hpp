#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <string>

namespace evenkeel::cli {

struct DemoBackend {
  std::string name;
  std::uint16_t usual_port = 0;
  std::chrono::milliseconds delay{};
  unsigned status = 200;
  bool one_at_a_time = false;
};

// What surrounds the proxy in the demo: backends behind it and visitors in front of it. They speak
// real HTTP on 127.0.0.1, from one thread that ends with this object.
class DemoHosts {
 public:
  DemoHosts();
  ~DemoHosts();
  DemoHosts(const DemoHosts&) = delete;
  DemoHosts& operator=(const DemoHosts&) = delete;

  // The first port from `usual` upward on which nothing listens. Throws if none is near.
  std::uint16_t free_port(std::uint16_t usual);

  // Returns the backend's port, chosen as by free_port().
  std::uint16_t start_backend(const DemoBackend& backend);

  // A few visitors browse the proxy until the time is up or it stops listening.
  void start_visitors(std::uint16_t proxy_port, std::chrono::minutes duration);

 private:
  struct Loop;
  std::unique_ptr<Loop> loop_;
};

}  // namespace evenkeel::cli
