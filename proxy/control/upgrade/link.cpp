#include "proxy/control/upgrade/link.hpp"

#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <cstring>

namespace evenkeel::proxy::upgrade {
namespace {

struct alignas(cmsghdr) Attachments {
  std::array<char, CMSG_SPACE(most_descriptors_in_a_message * sizeof(int))> bytes{};
};

}  // namespace

bool send(const Descriptor& link, std::string_view text, std::span<const Descriptor> attached) {
  iovec piece{const_cast<char*>(text.data()), text.size()};
  msghdr header{.msg_iov = &piece, .msg_iovlen = 1};
  Attachments room;
  if (!attached.empty()) {
    header.msg_control = room.bytes.data();
    header.msg_controllen = CMSG_SPACE(attached.size() * sizeof(int));
    cmsghdr* const rights = CMSG_FIRSTHDR(&header);
    rights->cmsg_len = CMSG_LEN(attached.size() * sizeof(int));
    rights->cmsg_level = SOL_SOCKET;
    rights->cmsg_type = SCM_RIGHTS;
    for (std::size_t i = 0; i < attached.size(); ++i) {
      const int fd = attached[i].get();
      std::memcpy(CMSG_DATA(rights) + i * sizeof(int), &fd, sizeof(int));
    }
  }
  return ::sendmsg(link.get(), &header, MSG_DONTWAIT | MSG_NOSIGNAL) > 0;
}

std::optional<Message> receive(const Descriptor& link) {
  std::array<char, 256> text{};
  iovec piece{text.data(), text.size()};
  Attachments room;
  msghdr header{.msg_iov = &piece,
                .msg_iovlen = 1,
                .msg_control = room.bytes.data(),
                .msg_controllen = room.bytes.size()};
  const ssize_t size = ::recvmsg(link.get(), &header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
  if (size < 0 && errno == EAGAIN) return std::nullopt;
  if (size <= 0) return Message{};

  Message message{.text = {text.data(), static_cast<std::size_t>(size)}};
  const cmsghdr* const rights = CMSG_FIRSTHDR(&header);
  if (rights == nullptr || rights->cmsg_type != SCM_RIGHTS) return message;
  for (std::size_t at = 0; CMSG_LEN(at) < rights->cmsg_len; at += sizeof(int)) {
    int fd = -1;
    std::memcpy(&fd, CMSG_DATA(rights) + at, sizeof(int));
    message.descriptors.emplace_back(fd);
  }
  return message;
}

}  // namespace evenkeel::proxy::upgrade
