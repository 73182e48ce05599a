#pragma once

#include <openssl/types.h>

#include <ctime>
#include <memory>
#include <string>
#include <string_view>

struct ssl_session_st;

namespace evenkeel::proxy::tls {

struct Free {
  void operator()(BIO* bio) const;
  void operator()(EVP_PKEY* key) const;
  void operator()(SSL* ssl) const;
  void operator()(SSL_CTX* context) const;
  void operator()(ssl_session_st* session) const;
  void operator()(X509* certificate) const;
  void operator()(X509_CRL* list) const;
};

template <typename Object>
using Owned = std::unique_ptr<Object, Free>;

// The cause of this thread's last OpenSSL failure. It empties the error queue, which must be
// empty before the next call on any connection.
std::string take_error();

inline const unsigned char* bytes_of(std::string_view text) {
  return reinterpret_cast<const unsigned char*>(text.data());
}
Owned<BIO> reader_of(std::string_view bytes);
// For the PEM readers, which would otherwise ask for one on the terminal.
int no_passphrase(char* into, int size, int writing, void* argument);
std::time_t time_of(const ASN1_TIME* time);
// As in RFC 2253, with what is not plain ASCII escaped.
std::string text_of(const X509_NAME* name);

}  // namespace evenkeel::proxy::tls
