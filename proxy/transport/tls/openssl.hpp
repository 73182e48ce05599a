#pragma once

#include <openssl/types.h>

#include <memory>
#include <string>

namespace evenkeel::proxy::tls {

struct Free {
  void operator()(BIO* bio) const;
  void operator()(EVP_PKEY* key) const;
  void operator()(SSL* ssl) const;
  void operator()(SSL_CTX* context) const;
  void operator()(X509* certificate) const;
};

template <typename Object>
using Owned = std::unique_ptr<Object, Free>;

// The cause of this thread's last OpenSSL failure. It empties the error queue, which must be
// empty before the next call on any connection.
std::string take_error();

}  // namespace evenkeel::proxy::tls
