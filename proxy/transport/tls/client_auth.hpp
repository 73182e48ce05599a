#pragma once

#include <memory>
#include <string>

#include "proxy/transport/tls/revocation_lists.hpp"

namespace evenkeel::proxy::tls {

// What a listener asks of its clients' certificates, in full handshakes and in resumed ones.
class ClientAuth {
 public:
  // `revoked` may be null.
  ClientAuth(std::shared_ptr<const Authorities> authorities,
             std::shared_ptr<const RevocationLists> revoked, bool is_optional);

  // This object must stay where it is for as long as `context` makes handshakes.
  void require_in(SSL_CTX* context) const;
  // All that decides who is admitted. A session must not resume once it has changed.
  std::string rules() const;

 private:
  int check_revocation(const X509_STORE_CTX* verified) const;

  std::shared_ptr<const Authorities> authorities_;
  std::shared_ptr<const RevocationLists> revoked_;
  bool is_optional_;
  bool has_list_of_an_authority_;
};

}  // namespace evenkeel::proxy::tls
