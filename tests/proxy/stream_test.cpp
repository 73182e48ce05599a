#include "proxy/transport/stream.hpp"

#include <gtest/gtest.h>
#include <sys/socket.h>

#include <array>
#include <string>

namespace evenkeel::proxy {
namespace {

class Bystander final : public io::Task {
 public:
  using Task::Task;

 private:
  void run() override {}
  void expire() override {}
};

TEST(Stream, ItsAppetiteGrowsOnlyForWhatTheKernelTakes) {
  std::array<int, 2> ends{};
  ASSERT_EQ(::socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()), 0);
  const Descriptor never_read(ends[1]);
  const int buffer = 208 * 1024;  // the usual limit, which the kernel doubles
  ASSERT_EQ(::setsockopt(ends[0], SOL_SOCKET, SO_SNDBUF, &buffer, sizeof(buffer)), 0);
  io::EventLoop loop;
  Bystander task(loop);
  Stream stream(task);
  stream.socket().adopt(Descriptor(ends[0]), true);

  EXPECT_EQ(stream.read_size(), large_read);
  stream.write(std::string(large_read, 'x'));
  EXPECT_GT(stream.read_size(), large_read);
  while (!stream.congested()) {
    const std::size_t read_size = stream.read_size();
    stream.write(std::string(read_size, 'x'));
    EXPECT_TRUE(read_size == large_read || stream.backlog() == 0) << read_size;
  }
  EXPECT_EQ(stream.read_size(), large_read);
}

}  // namespace
}  // namespace evenkeel::proxy
