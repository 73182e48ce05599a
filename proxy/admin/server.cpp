#include "proxy/admin/server.hpp"

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/thread_pool.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/read.hpp>
#include <boost/beast/http/string_body.hpp>
#include <boost/beast/http/write.hpp>

#include <map>
#include <thread>
#include <tuple>

#include "metrics/exposition.hpp"
#include "proxy/admin/status.hpp"

namespace evenkeel::proxy::admin {
namespace {

namespace asio = boost::asio;
namespace http = boost::beast::http;
using asio::ip::tcp;
using Error = boost::system::error_code;

constexpr long most_connections = 256;
constexpr auto patience = std::chrono::seconds(75);  // longer than any usual scrape interval
constexpr const char* plain_text = "text/plain; charset=utf-8";
constexpr const char* page_policy =
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; frame-ancestors 'none'";

}  // namespace

struct Server::State : std::enable_shared_from_this<State> {
  using Write = std::string (*)(const metrics::Report&);
  using OnText = std::function<void(std::string)>;

  State(io::EventLoop& control_loop, Gather gather_report)
      : control(control_loop), gather(std::move(gather_report)) {}

  void listen(std::shared_ptr<const Descriptor> listening);
  void accept();
  void make_text(Write write, OnText on_text);

  io::EventLoop& control;
  Gather gather;
  std::atomic<bool> healthy{true};

  asio::io_context io{1};
  asio::executor_work_guard<asio::io_context::executor_type> work{io.get_executor()};
  tcp::acceptor acceptor{io};
  asio::steady_timer pause{io};
  std::shared_ptr<const Descriptor> socket;
  std::shared_ptr<int> ticket = std::make_shared<int>();  // each connection holds a copy
  // Connections stay here while other threads work for them, so only this thread ever ends one.
  std::map<std::uint64_t, OnText> awaiting;
  std::uint64_t orders = 0;

  asio::thread_pool writer{1};
  std::thread thread;
};

class Server::Connection : public std::enable_shared_from_this<Connection> {
 public:
  Connection(State& server, tcp::socket socket)
      : server_(server), ticket_(server.ticket), socket_(std::move(socket)) {}

  void read() {
    deadline_.expires_after(patience);
    deadline_.async_wait([weak = weak_from_this()](Error error) {
      if (const auto self = weak.lock(); self && !error) std::ignore = self->socket_.close(error);
    });
    parser_.emplace();
    parser_->header_limit(64 * 1024);  // a browser sends the cookies of every port on the host
    http::async_read_header(
        socket_, input_, *parser_, [self = shared_from_this()](Error error, auto) {
          if (!error) return self->route();
          if (error != http::error::end_of_stream) {
            self->send(http::status::bad_request, plain_text, "the request is malformed\n");
          }
        });
  }

 private:
  void route() {
    const auto& request = parser_->get();
    const std::string_view target = request.target();
    const std::string_view path = target.substr(0, target.find('?'));
    if (request.method() != http::verb::get && request.method() != http::verb::head) {
      response_.set(http::field::allow, "GET, HEAD");
      send(http::status::method_not_allowed, plain_text, "the admin listener is read-only\n");
    } else if (path == "/metrics") {
      send_report(metrics::expose, "text/plain; version=0.0.4; charset=utf-8");
    } else if (path == "/status") {
      send_report(status_json, "application/json");
    } else if (path == "/healthz") {
      const bool healthy = server_.healthy;
      send(healthy ? http::status::ok : http::status::service_unavailable, plain_text,
           healthy ? "ok\n" : "shutting down\n");
    } else if (path == "/") {
      response_.set("Content-Security-Policy", page_policy);
      send(http::status::ok, "text/html; charset=utf-8", std::string(status_page));
    } else {
      send(http::status::not_found, plain_text, "try /, /status, /metrics or /healthz\n");
    }
  }

  void send_report(State::Write write, const char* type) {
    server_.make_text(write, [self = shared_from_this(), type](std::string text) {
      self->send(http::status::ok, type, std::move(text));
    });
  }

  void send(http::status status, const char* type, std::string body) {
    response_.result(status);
    response_.set(http::field::content_type, type);
    response_.set(http::field::cache_control, "no-store");
    response_.set("X-Content-Type-Options", "nosniff");
    response_.content_length(body.size());
    response_.keep_alive(parser_->is_done() && parser_->keep_alive() &&
                         parser_->get().version() == 11);
    if (parser_->get().method() != http::verb::head) response_.body() = std::move(body);
    http::async_write(socket_, response_, [self = shared_from_this()](Error error, auto) {
      if (!error && std::exchange(self->response_, {}).keep_alive()) self->read();
    });
  }

  State& server_;
  std::shared_ptr<int> ticket_;
  tcp::socket socket_;
  asio::steady_timer deadline_{socket_.get_executor()};
  boost::beast::flat_buffer input_;
  std::optional<http::request_parser<http::empty_body>> parser_;
  http::response<http::string_body> response_;
};

void Server::State::make_text(Write write, OnText on_text) {
  awaiting.emplace(++orders, std::move(on_text));
  control.post([this, alive = weak_from_this(), write, order = orders] {
    if (alive.expired()) return;
    asio::post(writer, [this, write, order, report = gather()] {
      asio::post(io, [this, order, text = write(report)]() mutable {
        awaiting.extract(order).mapped()(std::move(text));
      });
    });
  });
}

void Server::State::listen(std::shared_ptr<const Descriptor> listening) {
  if (listening == socket) return;
  Error ignored;
  pause.cancel();
  acceptor.release(ignored);  // the descriptor is borrowed
  socket = std::move(listening);
  if (!socket) return;
  std::ignore = acceptor.assign(tcp::v6(), socket->get(), ignored);
  accept();
}

void Server::State::accept() {
  acceptor.async_accept([this](Error error, tcp::socket accepted) {
    if (error == asio::error::operation_aborted || !acceptor.is_open()) return;
    if (error) {  // out of descriptors, most likely
      pause.expires_after(std::chrono::milliseconds(100));
      return pause.async_wait([this](Error cancelled) {
        if (!cancelled) accept();
      });
    }
    if (ticket.use_count() <= most_connections) {
      std::make_shared<Connection>(*this, std::move(accepted))->read();
    }
    accept();
  });
}

Server::Server(io::EventLoop& control, Gather gather)
    : state_(std::make_shared<State>(control, std::move(gather))) {
  state_->thread = std::thread([&state = *state_] { state.io.run(); });
}

Server::~Server() {
  state_->io.stop();
  state_->thread.join();
  Error ignored;
  state_->acceptor.release(ignored);
}

void Server::listen(std::shared_ptr<const Descriptor> socket) {
  asio::post(state_->io, [&state = *state_, socket = std::move(socket)] { state.listen(socket); });
}

void Server::fail_health_checks() { state_->healthy = false; }

}  // namespace evenkeel::proxy::admin
