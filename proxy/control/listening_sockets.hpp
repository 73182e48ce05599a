#pragma once

#include <sys/types.h>

#include <map>
#include <memory>
#include <optional>
#include <set>

#include "net/address.hpp"
#include "net/descriptor.hpp"

namespace evenkeel::proxy {

// A socket that listens. A Unix one takes its file with it when it closes.
class ListeningSocket {
 public:
  ListeningSocket(Descriptor socket, const Address& address);
  ListeningSocket(const ListeningSocket&) = delete;
  ListeningSocket& operator=(const ListeningSocket&) = delete;
  ~ListeningSocket();

  const Descriptor& descriptor() const { return socket_; }
  // With no mode, the umask decides.
  void set_file_mode(std::optional<unsigned> mode);
  // For as long as another process may go on serving from this socket.
  void keep_file(bool keep) { keeps_file_ = keep; }

 private:
  using FileId = std::pair<dev_t, ino_t>;

  std::optional<FileId> file_at_path() const;

  Descriptor socket_;
  std::string path_;
  std::optional<FileId> file_;
  std::optional<unsigned> mode_;
  bool keeps_file_ = false;
};

using ListeningSockets = std::map<Address, std::shared_ptr<ListeningSocket>>;

// The socket that `held` has for the address, or a new one. A new one may overlap those that are
// held and no longer `wanted`, as when 127.0.0.1:80 becomes :80. Throws std::system_error.
std::shared_ptr<ListeningSocket> listen_on(const Address& address,
                                           std::optional<unsigned> file_mode,
                                           const ListeningSockets& held,
                                           const std::set<Address>& wanted);

}  // namespace evenkeel::proxy
