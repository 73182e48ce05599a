#include "cli/demo/hosts.hpp"

#include <boost/asio/co_spawn.hpp>
#include <boost/asio/detached.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/redirect_error.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http.hpp>
#include <fmt/core.h>

#include <csignal>
#include <random>
#include <stdexcept>
#include <thread>

namespace evenkeel::cli {
namespace {

namespace asio = boost::asio;
namespace http = boost::beast::http;
using asio::use_awaitable;
using asio::ip::tcp;
using Clock = std::chrono::steady_clock;
using Request = http::request<http::string_body>;
using Response = http::response<http::string_body>;
using namespace std::chrono_literals;

constexpr int ports_to_try = 100;
constexpr unsigned visitors = 12;
constexpr std::uint32_t max_head_bytes = 128 * 1024;
constexpr std::uint64_t max_body_bytes = std::uint64_t{64} * 1024 * 1024;

tcp::endpoint loopback(int port) {
  return {asio::ip::address_v4::loopback(), static_cast<std::uint16_t>(port)};
}

tcp::acceptor listen_near(asio::io_context& io, std::uint16_t usual) {
  for (int port = usual; port < usual + ports_to_try; ++port) {
    try {
      return {io, loopback(port)};
    } catch (const boost::system::system_error& failure) {
      if (failure.code() != asio::error::address_in_use) throw;
    }
  }
  throw std::runtime_error(
      fmt::format("ports {} to {} are all taken", usual, usual + ports_to_try - 1));
}

asio::awaitable<void> pause_for(asio::any_io_executor executor, Clock::duration duration) {
  asio::steady_timer timer(executor, duration);
  co_await timer.async_wait(use_awaitable);
}

Response response_to(const Request& request, unsigned status, const std::string& name) {
  Response response;
  response.result(status);
  response.keep_alive(request.keep_alive());
  response.set(http::field::content_type, "text/plain");
  response.body() = fmt::format("{} from {}\n", status == 200 ? "Hello" : "An error", name);
  response.prepare_payload();
  if (request.method() == http::verb::head) response.body().clear();
  return response;
}

// The exception from a failed read or write ends the coroutine, which closes the connection.
asio::awaitable<void> answer_requests(tcp::socket socket, DemoBackend backend,
                                      std::shared_ptr<Clock::time_point> free_at) {
  boost::beast::flat_buffer buffer;
  for (bool keep_alive = true; keep_alive;) {
    http::request_parser<http::string_body> parser;
    parser.header_limit(max_head_bytes);
    parser.body_limit(max_body_bytes);
    co_await http::async_read(socket, buffer, parser, use_awaitable);

    const bool is_check = parser.get().target() == "/healthz";
    if (!is_check) {
      const Clock::time_point now = Clock::now();
      *free_at = (backend.one_at_a_time ? std::max(now, *free_at) : now) + backend.delay;
      co_await pause_for(socket.get_executor(), *free_at - now);
    }
    Response response = response_to(parser.get(), is_check ? 200 : backend.status, backend.name);
    keep_alive = response.keep_alive();
    co_await http::async_write(socket, response, use_awaitable);
  }
}

asio::awaitable<void> accept_connections(tcp::acceptor acceptor, DemoBackend backend) {
  const auto free_at = std::make_shared<Clock::time_point>();
  for (;;) {
    boost::system::error_code error;
    tcp::socket socket(acceptor.get_executor());
    co_await acceptor.async_accept(socket, asio::redirect_error(use_awaitable, error));
    if (error) {
      co_await pause_for(acceptor.get_executor(), 100ms);  // out of descriptors: do not spin
    } else {
      co_spawn(acceptor.get_executor(), answer_requests(std::move(socket), backend, free_at),
               asio::detached);
    }
  }
}

// One connection is enough, as a reload closes none.
asio::awaitable<void> browse(tcp::socket socket, tcp::endpoint proxy, Clock::time_point until,
                             unsigned seed) {
  std::minstd_rand random(seed);
  boost::beast::flat_buffer buffer;
  co_await socket.async_connect(proxy, use_awaitable);
  while (Clock::now() < until) {
    const auto kind = random() % 6;
    const std::string target = kind < 2 ? fmt::format("/cache/{}", random() % 1000) : "/";
    Request request(http::verb::get, kind == 2 ? "/busy" : target, 11);
    request.set(http::field::host, "localhost");
    co_await http::async_write(socket, request, use_awaitable);
    Response response;
    co_await http::async_read(socket, buffer, response, use_awaitable);
    co_await pause_for(socket.get_executor(), random() % 100 * 1ms);
  }
}

// A thread inherits its creator's mask. Signals are for the proxy's thread to take.
std::jthread run_without_signals(asio::io_context& io) {
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, &before);
  std::jthread thread([&io] { io.run(); });
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  return thread;
}

}  // namespace

struct DemoHosts::Loop {
  asio::io_context io;
  asio::executor_work_guard<asio::io_context::executor_type> work{io.get_executor()};
  std::jthread thread = run_without_signals(io);
};

DemoHosts::DemoHosts() : loop_(std::make_unique<Loop>()) {}

DemoHosts::~DemoHosts() { loop_->io.stop(); }

std::uint16_t DemoHosts::free_port(std::uint16_t usual) {
  return listen_near(loop_->io, usual).local_endpoint().port();
}

std::uint16_t DemoHosts::start_backend(const DemoBackend& backend) {
  tcp::acceptor acceptor = listen_near(loop_->io, backend.usual_port);
  const std::uint16_t port = acceptor.local_endpoint().port();
  co_spawn(loop_->io, accept_connections(std::move(acceptor), backend), asio::detached);
  return port;
}

void DemoHosts::start_visitors(std::uint16_t proxy_port, std::chrono::minutes duration) {
  for (unsigned seed = 1; seed <= visitors; ++seed) {
    co_spawn(loop_->io,
             browse(tcp::socket(loop_->io), loopback(proxy_port), Clock::now() + duration, seed),
             asio::detached);
  }
}

}  // namespace evenkeel::cli
