#include "proxy/offload/http_client.hpp"

#include <boost/asio/generic/stream_protocol.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/local/stream_protocol.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/ssl/stream.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/write.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>
#include <boost/beast/http/write.hpp>
#include <fmt/core.h>
#include <netinet/tcp.h>

#include <deque>
#include <map>
#include <sstream>
#include <thread>

#include "config/file_contents.hpp"
#include "config/text.hpp"
#include "net/address.hpp"
#include "net/descriptor.hpp"

namespace evenkeel::proxy::offload {
namespace {

namespace asio = boost::asio;
namespace beast_http = boost::beast::http;
using Error = boost::system::error_code;
using AnyStream = asio::generic::stream_protocol;

// Beast bounds neither a chunk's line nor trailers, so this bounds all that it has not consumed.
constexpr std::size_t max_unparsed_bytes = std::size_t{64} * 1024;

struct Url {
  explicit Url(std::string_view text) : is_https(text.starts_with("https://")) {
    if (!is_https && !text.starts_with("http://")) throw std::runtime_error("it is no HTTP URL");
    text.remove_prefix(text.find("//") + 2);
    authority = text.substr(0, text.find_first_of("/?"));
    text.remove_prefix(authority.size());
    target = (text.starts_with('/') ? "" : "/") + std::string(text);
    const auto colon = authority.ends_with(']') ? std::string::npos : authority.rfind(':');
    host = authority.substr(0, colon);
    if (host.starts_with('[')) host = host.substr(1, host.size() - 2);
    port = is_https ? "443" : "80";
    if (colon != std::string::npos) port = authority.substr(colon + 1);
  }

  bool is_https;
  std::string authority;
  std::string host;
  std::string port;
  std::string target;
};

std::string read_or_throw(const std::string& path) {
  config::FileContents contents = config::read_file(path);
  if (contents.error.empty()) return std::move(contents.bytes);
  throw std::runtime_error(fmt::format("cannot read {}: {}", path, contents.error));
}

std::string serialize_request(const HttpRequest& request, const Url& url) {
  beast_http::request<beast_http::string_body> message;
  message.method_string(request.method);
  message.target(url.target);
  message.set(beast_http::field::host, url.authority);
  message.set(beast_http::field::user_agent, "evenkeel");
  message.keep_alive(false);
  for (const auto& [name, value] : request.headers) message.set(name, value);
  if (!request.bearer_token_file.empty()) {
    std::string token;
    std::istringstream(read_or_throw(request.bearer_token_file)) >> token;
    if (token.empty() || !std::ranges::all_of(token, config::is_visible)) {
      throw std::runtime_error(request.bearer_token_file + " holds no token");
    }
    message.set(beast_http::field::authorization, "Bearer " + token);
  }
  message.body() = request.body;
  message.prepare_payload();
  std::ostringstream text;
  text << message;
  return std::move(text).str();
}

// With probes, since a stream may be quiet for long, and its peer may vanish meanwhile. Asio's own
// sockets would stay open in a program that this one starts.
int open_probed_socket(int family) {
  const int fd = ::socket(family, SOCK_STREAM | SOCK_CLOEXEC, 0);
  const auto set = [fd](int level, int name, int value) {
    ::setsockopt(fd, level, name, &value, sizeof(value));
  };
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, 10);
  set(IPPROTO_TCP, TCP_KEEPINTVL, 3);
  set(IPPROTO_TCP, TCP_KEEPCNT, 3);
  set(IPPROTO_TCP, TCP_NODELAY, 1);
  return fd;
}

}  // namespace

struct HttpClient::Callbacks {
  OnEnd on_end;
  OnData on_data;
  bool is_cancelled = false;
};

struct HttpClient::State {
  explicit State(io::EventLoop& callers_loop) : loop(callers_loop) {}

  // Each connection holds a reference of its own to its context, so the cache may be emptied.
  asio::ssl::context& tls_context(const std::string& ca_file) {
    constexpr std::size_t most_contexts = 8;
    const std::string pem = ca_file.empty() ? "" : read_or_throw(ca_file) + '\n';
    if (const auto found = contexts.find(pem); found != contexts.end()) return found->second;
    asio::ssl::context context(asio::ssl::context::tls_client);
    if (SSL_CTX_get_min_proto_version(context.native_handle()) < TLS1_2_VERSION) {
      SSL_CTX_set_min_proto_version(context.native_handle(), TLS1_2_VERSION);
    }
    context.set_verify_mode(asio::ssl::verify_peer);
    Error error;
    std::ignore = pem.empty() ? context.set_default_verify_paths(error)
                              : context.add_certificate_authority(asio::buffer(pem), error);
    if (error) throw std::runtime_error(ca_file + " holds no PEM certificate");
    if (contexts.size() == most_contexts) contexts.clear();
    return contexts.emplace(pem, std::move(context)).first->second;
  }

  io::EventLoop& loop;
  asio::io_context io{1};
  asio::executor_work_guard<asio::io_context::executor_type> work{io.get_executor()};
  // These two are the client's thread's.
  std::map<std::string, asio::ssl::context> contexts;
  std::map<std::uint64_t, std::shared_ptr<Transfer>> transfers;
  std::thread thread;
};

// One request and its response, on the client's thread.
class HttpClient::Transfer : public std::enable_shared_from_this<Transfer> {
 public:
  Transfer(State& client, std::uint64_t id, HttpRequest request, std::weak_ptr<Callbacks> callbacks,
           bool streams)
      : client_(client),
        id_(id),
        request_(std::move(request)),
        callbacks_(std::move(callbacks)),
        streams_(streams) {
    parser_.header_limit(max_unparsed_bytes);
    parser_.body_limit(UINT64_MAX);
    parser_.skip(request_.method == "HEAD");
  }

  void start() try {
    const Url url(request_.url);
    output_ = serialize_request(request_, url);
    if (url.is_https) prepare_tls(url.host);
    set_deadline(std::min(request_.head_timeout, request_.timeout));
    if (!request_.unix_socket.empty()) {
      endpoints_.emplace_back(asio::local::stream_protocol::endpoint(request_.unix_socket));
      return connect({});
    }
    resolver_.async_resolve(url.host, url.port, asio::ip::tcp::resolver::numeric_service,
                            [self = shared_from_this()](Error error, const auto& found) {
                              if (error) return self->end("cannot resolve: " + error.message());
                              for (const auto& each : found) {
                                self->endpoints_.emplace_back(each.endpoint());
                              }
                              self->connect({});
                            });
  } catch (const std::exception& error) {
    end(error.what());
  }

  // Whatever it waits for then fails.
  void close() {
    const auto self = shared_from_this();
    is_over_ = true;
    Error ignored;
    std::ignore = socket_.close(ignored);
    resolver_.cancel();
    deadline_.cancel();
    client_.transfers.erase(id_);
  }

  void read() {
    if (parser_.is_done()) return end({});
    auto on_read = next(&Transfer::parse);
    if (tls_) return tls_->async_read_some(asio::buffer(piece_), std::move(on_read));
    socket_.async_read_some(asio::buffer(piece_), std::move(on_read));
  }

 private:
  // One type for all handlers, so that Asio's templates are compiled once.
  struct Handler {
    std::shared_ptr<Transfer> self;
    void (Transfer::*step)(Error, std::size_t);

    void operator()(Error error, std::size_t bytes = 0) const {
      if (!self->is_over_) ((*self).*step)(error, bytes);
    }
  };

  Handler next(void (Transfer::*step)(Error, std::size_t)) { return {shared_from_this(), step}; }

  void prepare_tls(std::string host) {
    SSL* ssl = tls_.emplace(socket_, client_.tls_context(request_.ca_file)).native_handle();
    if (host.ends_with('.')) host.pop_back();
    const bool is_named =
        IpAddress::parse(host)
            ? X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host.c_str()) == 1
            : SSL_set1_host(ssl, host.c_str()) == 1 &&
                  SSL_ctrl(ssl, SSL_CTRL_SET_TLSEXT_HOSTNAME, TLSEXT_NAMETYPE_host_name,
                           host.data()) == 1;
    if (!is_named || host.empty()) throw std::runtime_error("its host is no name for TLS");
  }

  void set_deadline(Duration from_start) {
    deadline_.expires_at(began_ + from_start);
    deadline_.async_wait(next(&Transfer::time_out));
  }

  void time_out(Error cancelled, std::size_t /*bytes*/) {
    if (!cancelled) end("timed out");
  }

  void connect(Error last_error) {
    if (is_over_) return;
    if (endpoints_.empty()) return end("cannot connect: " + last_error.message());
    const AnyStream::endpoint endpoint = endpoints_.front();
    endpoints_.pop_front();
    Descriptor opened(open_probed_socket(endpoint.protocol().family()));
    Error error(opened ? 0 : errno, boost::system::system_category());
    if (opened) std::ignore = socket_.close(error);
    if (opened) std::ignore = socket_.assign(endpoint.protocol(), opened.get(), error);
    if (error) return connect(error);
    opened.release();
    socket_.async_connect(endpoint, next(&Transfer::shake_hands));
  }

  void shake_hands(Error error, std::size_t /*bytes*/) {
    if (error) return connect(error);
    if (tls_) return tls_->async_handshake(asio::ssl::stream_base::client, next(&Transfer::write));
    asio::async_write(socket_, asio::buffer(output_), next(&Transfer::written));
  }

  void write(Error error, std::size_t /*bytes*/) {
    if (!error) return asio::async_write(*tls_, asio::buffer(output_), next(&Transfer::written));
    const long verdict = SSL_get_verify_result(tls_->native_handle());
    end("the TLS handshake failed: " +
        (verdict == X509_V_OK ? error.message() : X509_verify_cert_error_string(verdict)));
  }

  void written(Error error, std::size_t /*bytes*/) {
    error ? end("cannot send the request: " + error.message()) : read();
  }

  void parse(Error error, std::size_t bytes) {
    if (error == asio::error::eof && parser_.is_header_done() && parser_.need_eof()) return end({});
    if (error) return end("the connection ended before the response did: " + error.message());
    input_.append(piece_.data(), bytes);
    // Beast asserts on exactly this much of an empty chunked body.
    while (!input_.empty() && !parser_.is_done() && input_ != "0\r\n\r") {
      input_.erase(0, parser_.put(asio::buffer(input_), error));
      if (error == beast_http::error::need_more) break;
      if (error) return end("the response is malformed: " + error.message());
    }
    if (input_.size() > max_unparsed_bytes) return end("the response's framing is too long");

    const bool is_new_head = parser_.is_header_done() && response_.status == 0;
    if (is_new_head) take_head();
    std::string& body = parser_.get().body();
    if (streams_ && response_.status / 100 == 2 && (is_new_head || !body.empty())) {
      return deliver(is_new_head, std::exchange(body, {}));
    }
    if (body.size() <= request_.max_body_bytes) return read();
    end(fmt::format("the response is over the limit of {} bytes", request_.max_body_bytes));
  }

  void take_head() {
    response_.status = parser_.get().result_int();
    for (const auto& field : parser_.get()) {
      response_.headers.emplace_back(field.name_string(), field.value());
    }
    set_deadline(request_.timeout);
  }

  // While a call is alive, so is its client.
  void deliver(bool is_first, std::string data) {
    client_.loop.post(
        [&client = client_, id = id_, weak = callbacks_, is_first, data = std::move(data)] {
          const auto callbacks = weak.lock();
          if (!callbacks) return;
          if (is_first) callbacks->on_data({});
          if (!data.empty() && !callbacks->is_cancelled) callbacks->on_data(data);
          if (callbacks->is_cancelled) return;
          asio::post(client.io, [&client, id] {
            const auto found = client.transfers.find(id);
            if (found != client.transfers.end()) std::shared_ptr(found->second)->read();
          });
        });
  }

  void end(std::string error) {
    if (is_over_) return;
    response_.error = std::move(error);
    response_.body = std::move(parser_.get().body());
    client_.loop.post([weak = callbacks_, response = std::move(response_)]() mutable {
      if (const auto callbacks = weak.lock()) callbacks->on_end(std::move(response));
    });
    close();
  }

  // Beast's string_body would reserve whatever length the head declares.
  struct Body {
    using value_type = std::string;
    struct reader {  // NOLINT(readability-identifier-naming): Beast's name
      reader(auto& /*head*/, std::string& body) : text(body) {}
      static void init(const boost::optional<std::uint64_t>& /*length*/, Error& error) {
        error = {};
      }
      std::size_t put(asio::const_buffer data, Error& error) {
        error = {};
        text.append(static_cast<const char*>(data.data()), data.size());
        return data.size();
      }
      static void finish(Error& error) { error = {}; }

      std::string& text;
    };
  };

  State& client_;
  const std::uint64_t id_;
  const HttpRequest request_;
  const std::weak_ptr<Callbacks> callbacks_;  // locked only on the callers' loop
  const bool streams_;
  const Time began_ = Clock::now();
  asio::ip::tcp::resolver resolver_{client_.io};
  std::deque<AnyStream::endpoint> endpoints_;
  AnyStream::socket socket_{client_.io};
  std::optional<asio::ssl::stream<AnyStream::socket&>> tls_;
  asio::steady_timer deadline_{client_.io};
  std::string output_;
  std::array<char, 16384> piece_{};
  std::string input_;
  beast_http::response_parser<Body> parser_;
  HttpResponse response_;
  bool is_over_ = false;
};

HttpClient::Call::Call(State& client, std::uint64_t id, std::shared_ptr<Callbacks> callbacks)
    : client_(client), id_(id), callbacks_(std::move(callbacks)) {}

// NOLINTNEXTLINE(bugprone-exception-escape): posting fails only for want of memory
HttpClient::Call::~Call() {
  callbacks_->is_cancelled = true;
  asio::post(client_.io, [&transfers = client_.transfers, id = id_] {
    if (const auto found = transfers.find(id); found != transfers.end()) found->second->close();
  });
}

HttpClient::HttpClient(io::EventLoop& loop) : state_(std::make_unique<State>(loop)) {
  state_->thread = std::thread([&io = state_->io] { io.run(); });
}

HttpClient::~HttpClient() {
  state_->io.stop();
  state_->thread.join();
}

std::unique_ptr<HttpClient::Call> HttpClient::send(HttpRequest request, OnEnd on_end,
                                                   OnData on_data) {
  const bool streams = static_cast<bool>(on_data);
  const auto callbacks =
      std::make_shared<Callbacks>(Callbacks{std::move(on_end), std::move(on_data)});
  const std::uint64_t id = ++calls_;
  asio::post(state_->io, [&client = *state_, id, request = std::move(request),
                          weak = std::weak_ptr(callbacks), streams]() mutable {
    const auto transfer = std::make_shared<Transfer>(client, id, std::move(request), weak, streams);
    client.transfers.emplace(id, transfer);
    transfer->start();
  });
  return std::make_unique<Call>(*state_, id, callbacks);
}

}  // namespace evenkeel::proxy::offload
