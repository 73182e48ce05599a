#include "tests/proxy/plain_head.hpp"

#include <gtest/gtest.h>

namespace evenkeel::proxy::http1 {
namespace {

template <typename Head>
void expect_agreement_near(const std::string& text) {
  Head head;
  ASSERT_EQ(parse_plain_head(text, head), text.size());
  for (std::size_t at = 0; at < text.size(); ++at) {
    ASSERT_EQ(parse_plain_head(text.substr(0, at), head), 0U);
    ASSERT_TRUE(short_cut_agrees<Head>(std::string(text).erase(at, 1))) << at;
    for (int byte = 0; byte < 256; ++byte) {
      for (const std::size_t replaced : {0, 1}) {
        const std::string near =
            std::string(text).replace(at, replaced, 1, static_cast<char>(byte));
        ASSERT_TRUE(short_cut_agrees<Head>(near)) << near;
      }
    }
  }
}

TEST(PlainHeads, AreReadAsBeastReadsThemWhicheverByteIsChanged) {
  expect_agreement_near<http::RequestHead>(
      "PUT /a/longer/path?b HTTP/1.1\r\nHost: h\r\nE:\r\nConnection: close\r\nContent-Length: "
      "12\r\n"
      "Content-Lengt: 3\r\nTransfer-Encodin: chunked\r\nProxy-Connectio: a b\r\n\r\n");
  expect_agreement_near<http::ResponseHead>(
      "HTTP/1.1 200 OK\r\nServer:  two words, or more \r\nTransfer-Encoding: chunked\r\n"
      "Content-Lengt: 3\r\n\r\n");
}

}  // namespace
}  // namespace evenkeel::proxy::http1
