#include "cli/control/control_client.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <stdexcept>
#include <thread>

#include "proxy/offload/http_client.hpp"

namespace evenkeel::cli {
namespace {

namespace offload = proxy::offload;

const char* advice_on_socket(const std::string& path) {
  if (::access(path.c_str(), W_OK) != 0 && errno == EACCES)
    return "run this as root, or as the proxy's user";
  return "check that the proxy runs, and that --control is the path of its admin.control";
}

offload::HttpResponse ask_proxy(std::string socket, const char* method, const std::string& target) {
  if (socket.starts_with("unix:")) socket.erase(0, 5);
  if (socket.empty()) throw std::runtime_error("--control needs the path of a socket");
  proxy::io::EventLoop loop;
  offload::HttpClient client(loop);
  offload::HttpResponse response;
  const auto call = client.send({.method = method,
                                 .url = "http://localhost" + target,
                                 .unix_socket = socket,
                                 .max_body_bytes = std::size_t{1} << 30U},
                                [&](offload::HttpResponse whole) {
                                  response = std::move(whole);
                                  loop.stop();
                                });
  loop.run();
  if (!response.error.empty()) {
    throw std::runtime_error(fmt::format("cannot reach the proxy at {}: {}; {}", socket,
                                         response.error, advice_on_socket(socket)));
  }
  return response;
}

std::runtime_error not_a_control_socket(const std::string& socket, unsigned status) {
  return std::runtime_error(fmt::format(
      "{} answers with status {}, and not as a control socket; give the path of admin.control",
      socket, status));
}

}  // namespace

proxy::admin::CommandResult send_command(const std::string& socket,
                                         const proxy::admin::Command& command) {
  using proxy::admin::CommandResult;
  const Time deadline = Clock::now() + std::chrono::seconds(60);
  while (true) {
    const offload::HttpResponse response = ask_proxy(socket, "POST", command.target());
    CommandResult result;
    try {
      result = CommandResult::parse(response.status, response.body);
    } catch (const std::exception&) {
      throw not_a_control_socket(socket, response.status);
    }
    if (result.outcome != CommandResult::Outcome::busy || Clock::now() > deadline) return result;
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
  }
}

std::string fetch_status(const std::string& socket) {
  offload::HttpResponse response = ask_proxy(socket, "GET", "/status");
  if (response.status != 200 || !response.body.starts_with('{')) {
    throw not_a_control_socket(socket, response.status);
  }
  return std::move(response.body);
}

}  // namespace evenkeel::cli
