#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "proxy/io/event_loop.hpp"

namespace evenkeel::proxy::offload {

using HttpHeaders = std::vector<std::pair<std::string, std::string>>;

struct HttpRequest {
  std::string method = "GET";
  std::string url;          // http:// or https://
  std::string unix_socket;  // if set, connected to in place of the URL's host
  HttpHeaders headers;
  std::string body;
  // These two are read for each request, since they may be rotated.
  std::string ca_file;  // empty: the system's authorities
  std::string bearer_token_file;
  Duration head_timeout = std::chrono::seconds(10);    // from the start to the response's head
  Duration timeout = std::chrono::seconds(30);         // from the start to the response's end
  std::size_t max_body_bytes = std::size_t{1} << 20U;  // of a body that is not streamed
};

struct HttpResponse {
  unsigned status = 0;  // zero if no head came
  HttpHeaders headers;
  std::string body;   // unless it was streamed
  std::string error;  // why the response is not whole; empty if it is
};

// The HTTP/1.1 client of everything but proxied requests and health checks. It works on a thread
// of its own, with one connection for each request. Every call and callback is on `loop`.
class HttpClient {
  struct Callbacks;
  class Transfer;
  struct State;

 public:
  using OnEnd = std::function<void(HttpResponse)>;
  // Called with nothing when a 2xx head has come, then with each piece of its body. The next piece
  // is not read before it returns.
  using OnData = std::function<void(std::string_view)>;

  // Destroying it cancels the request, and no callback follows. A callback may do so. It must not
  // outlive the client.
  class Call {
   public:
    Call(State& client, std::uint64_t id, std::shared_ptr<Callbacks> callbacks);
    Call(const Call&) = delete;
    Call& operator=(const Call&) = delete;
    ~Call();

   private:
    State& client_;
    std::uint64_t id_;
    std::shared_ptr<Callbacks> callbacks_;
  };

  explicit HttpClient(io::EventLoop& loop);
  ~HttpClient();

  [[nodiscard]] std::unique_ptr<Call> send(HttpRequest request, OnEnd on_end, OnData on_data = {});

 private:
  std::unique_ptr<State> state_;
  std::uint64_t calls_ = 0;
};

}  // namespace evenkeel::proxy::offload
