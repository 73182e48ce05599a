#include <fmt/format.h>
#include <gtest/gtest.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <atomic>
#include <cstdlib>
#include <new>

#include "config/loader.hpp"
#include "proxy/control/service.hpp"
#include "proxy/discovery/dns/resolver.hpp"

namespace {
thread_local bool is_test_thread = false;
std::atomic<std::size_t> allocations_elsewhere{0};
}  // namespace

void* operator new(std::size_t size) {
  if (!is_test_thread) ++allocations_elsewhere;
  if (void* const memory = std::malloc(size)) return memory;
  throw std::bad_alloc();
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t /*size*/) noexcept { operator delete(memory); }

namespace evenkeel::proxy {
namespace {

// A blocking socket on a free port of the loopback interface.
struct Port {
  Port() {
    socklen_t size = sizeof(address);
    EXPECT_EQ(::bind(socket.get(), name(), size), 0);
    EXPECT_EQ(::getsockname(socket.get(), name(), &size), 0);
  }
  sockaddr* name() { return reinterpret_cast<sockaddr*>(&address); }
  unsigned number() const { return ntohs(address.sin_port); }

  Descriptor socket{::socket(AF_INET, SOCK_STREAM, 0)};
  sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
};

void say(const Descriptor& socket, std::string_view text) {
  ASSERT_EQ(::send(socket.get(), text.data(), text.size(), 0), text.size());
}

void hear_until(const Descriptor& socket, std::string_view end) {
  for (std::string heard; !heard.ends_with(end);) {
    char byte = 0;
    ASSERT_EQ(::recv(socket.get(), &byte, 1, 0), 1);
    heard += byte;
  }
}

class Allocation : public testing::TestWithParam<const char*> {};

TEST_P(Allocation, AKeepAliveRequestAsksNothingOfTheHeap) {
  is_test_thread = true;
  Port front;
  Port back;
  ::listen(back.socket.get(), 1);
  const std::string text = fmt::format(
      "listeners: [127.0.0.1:{}]\nadmin: off\ntrusted_proxies: [127.0.0.1]\n"
      "routes: [{{host: example.test, path_prefix: /a, pool: web}}]\n"
      "pools: {{web: {{{}, backends: [127.0.0.1:{}]}}}}\n",
      front.number(), GetParam(), back.number());
  const auto settings =
      std::make_shared<config::Settings>(config::load({text}, "/lb.yaml").settings.value());
  io::EventLoop loop;
  Service service(loop, 1, {}, {});
  Discovery discovery(loop, {}, [] {});
  discovery.follow(nullptr, settings);
  front.socket = Descriptor(::socket(AF_INET, SOCK_STREAM, 0));
  ASSERT_TRUE(service.apply(settings, {}, discovery).empty());
  service.begin_accepting();

  const Descriptor& client = front.socket;
  ASSERT_EQ(::connect(client.get(), front.name(), sizeof(front.address)), 0);
  Descriptor backend;
  const auto exchange = [&](int times) {
    for (int i = 0; i < times; ++i) {
      say(client,
          "PUT /a/b HTTP/1.1\r\nHost: example.test\r\nX-Forwarded-For: 2001:db8:1:2:3:4:5:6\r\n"
          "Content-Length: 4\r\n\r\nping");
      if (!backend) backend = Descriptor(::accept(back.socket.get(), nullptr, nullptr));
      hear_until(backend, "ping");
      say(backend, "HTTP/1.1 200 OK\r\nServer: test\r\nContent-Length: 4\r\n\r\npong");
      hear_until(client, "pong");
      say(client, "GET /a/c HTTP/1.1\r\nHost: example.test\r\n\r\n");
      hear_until(backend, "\r\n\r\n");
      say(backend, "HTTP/1.1 204 No Content\r\n\r\n");
      hear_until(client, "\r\n\r\n");
    }
  };

  // The steady state may come late: the loop's first sleep allocates, and so does the log.
  const auto allocations_in_200 = [&] {
    const std::size_t before = allocations_elsewhere;
    exchange(200);
    return allocations_elsewhere - before;
  };
  std::size_t count = allocations_in_200();
  ASSERT_GT(count, 0);
  for (int round = 0; round < 10 && count > 0; ++round) count = allocations_in_200();
  EXPECT_EQ(count, 0);
}

INSTANTIATE_TEST_SUITE_P(Pools, Allocation,
                         testing::Values("strategy: consistent_hash",
                                         "max_in_flight: auto, hedge: {after: 1s}"),
                         [](const auto& each) { return each.index == 0 ? "Plain" : "Limited"; });

}  // namespace
}  // namespace evenkeel::proxy
