#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "balancer/random.hpp"
#include "config/settings.hpp"
#include "proxy/http/message.hpp"
#include "proxy/io/buffer.hpp"

namespace evenkeel::proxy {

// What the access log will say of one request.
class AccessRecord : public io::Recycled {
 public:
  AccessRecord(std::string_view peer, Time now);

  // Gives the request an X-Request-Id if it has none.
  void note_request(http::RequestHead& head, std::string_view client_ip, balancer::Random& random);
  void note_pool(std::string_view name) { set(Text::pool, name); }
  void note_attempt(std::string_view backend);

  void format(config::AccessLog::Format format, std::string& line) const;

  const Time start;
  Duration duration{};
  Duration backend_time{};  // from the last pick to the head of its response
  std::uint64_t bytes_sent = 0;
  std::uint64_t bytes_received = 0;
  unsigned status = 0;
  std::optional<unsigned> grpc_status;  // of a gRPC call
  std::string_view error;               // a literal

 private:
  enum class Text : std::uint8_t {
    client,
    method,
    target,
    protocol,
    host,
    referer,
    user_agent,
    request_id,
    pool,
    backend,
    count,
  };
  struct Span {
    std::uint32_t start = 0;
    std::uint32_t size = 0;
  };

  void set(Text which, std::string_view value);
  std::string_view get(Text which) const;
  void format_json(std::string& line) const;
  void format_combined(std::string& line) const;

  io::Buffer texts_;
  std::array<Span, static_cast<std::size_t>(Text::count)> spans_{};
  std::array<char, 32> made_id_{};
  unsigned attempts_ = 0;
};

}  // namespace evenkeel::proxy
