// HTTP/2 frames from a client, and from a backend. Whatever head comes of them can be written as
// HTTP/1.1, and is read there as one message with the same fields.

#include <list>

#include "metrics/labels.hpp"
#include "proxy/http/field_block.hpp"
#include "proxy/http/grpc.hpp"
#include "proxy/http/http1/head_reader.hpp"
#include "proxy/http/http1/writer.hpp"
#include "proxy/http/http2/framer.hpp"
#include "proxy/http/http2/heads.hpp"
#include "tests/fuzz/require.hpp"

namespace {

using namespace evenkeel;
using namespace evenkeel::proxy;
using http2::Framer;

constexpr std::size_t limit = 1 << 20;

void end_head(io::Buffer& text, const http::Head& head) {
  http1::write_fields(text, head.fields);
  http1::write_hop_fields(text, head, head.framing == http::Framing::chunked);
  text.append("\r\n");
}

void require_same(const http1::HeadResult& read, const io::Buffer& text, const http::Fields& sent,
                  const http::Fields& seen) {
  require(!read.error && read.size == text.size());
  require(std::ranges::equal(sent, seen, [](const http::Field& one, const http::Field& other) {
    return one.name == other.name && http::trim(one.value) == other.value;
  }));
}

void check_request(const http::FieldBlock& block, bool has_body) {
  http::RequestHead head;
  block.view_in(head.fields);
  if (http2::interpret_request(head, has_body)) return;
  if (const auto timeout = grpc::timeout_of(head.fields)) {
    http::Fields fields = head.fields;
    io::Arena arena;
    grpc::set_timeout(fields, *timeout, arena);
    require(grpc::timeout_of(fields) <= std::max(*timeout, Duration(1)));
  }
  io::Buffer text;
  text.append(head.method, " ", head.target, " HTTP/1.1\r\nHost: ", head.authority, "\r\n");
  end_head(text, head);
  http::RequestHead again;
  require_same(http1::HeadReader().read_request(text.view(), limit, again), text, head.fields,
               again.fields);
  require(again.target == head.target);
}

void check_response(const http::FieldBlock& block, bool has_body) {
  http::ResponseHead head;
  block.view_in(head.fields);
  http2::interpret_response(head, has_body);
  if (head.status < 100) return;
  require(static_cast<std::size_t>(grpc::status_in(head.fields).value_or(grpc::Status::unknown)) <
          metrics::grpc_status_names.size());
  io::Buffer text;
  text.append("HTTP/1.1 ", http::Digits(head.status), " ", head.reason, "\r\n");
  end_head(text, head);
  http::ResponseHead again;
  require_same(http1::HeadReader().read_response(text.view(), limit, false, again), text,
               head.fields, again.fields);
}

class Checker final : public Framer::Stream {
 public:
  void on_field(std::string_view name, std::string_view value, bool is_never_indexed) override {
    block_.add(name, value, is_never_indexed);
  }
  void on_fields_end(bool ends_stream) override {
    http::Fields fields;
    block_.view_in(fields);
    const std::string_view first = fields.empty() ? "" : fields.front().name;
    if (first == ":status") {
      check_response(block_, !ends_stream);
    } else if (first.starts_with(':')) {
      check_request(block_, !ends_stream);
    }
    block_.clear();
  }
  void on_data(std::string_view /*data*/) override {}
  void on_data_end() override {}
  void on_close(std::uint32_t /*error_code*/, bool /*by_peer*/) override {}
  Offer offer(std::size_t /*room*/) override { return {}; }
  void write_offered(std::size_t /*size*/, io::Buffer& /*output*/) override {}

 private:
  http::FieldBlock block_;
};

class Checkers final : public Framer::Owner {
 public:
  Framer::Stream* on_request(std::int32_t /*id*/) override { return &streams_.emplace_back(); }
  void on_frame_received(const nghttp2_frame& /*frame*/) override {}

 private:
  std::list<Checker> streams_;
};

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  constexpr std::string_view settings("\0\0\0\4\0\0\0\0\0", 9);
  for (const Framer::Role role : {Framer::Role::server, Framer::Role::client}) {
    Checkers checkers;
    io::Buffer input;
    io::Buffer output;
    Framer framer(role, checkers, output, limit, {});
    if (role == Framer::Role::server) {
      input.append(NGHTTP2_CLIENT_MAGIC);
    } else {
      const std::array<http2::PseudoField, 4> get{
          {{":method", "GET"}, {":scheme", "http"}, {":authority", "a"}, {":path", "/"}}};
      framer.submit_request(*checkers.on_request(1), get, {}, {}, false);
      framer.send(limit);
    }
    input.append(settings, std::string(data, data + size));
    framer.receive(input);
    framer.send(limit);
  }
  return 0;
}
