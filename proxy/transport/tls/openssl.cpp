#include "proxy/transport/tls/openssl.hpp"

#include <openssl/err.h>
#include <openssl/ssl.h>

namespace evenkeel::proxy::tls {

void Free::operator()(BIO* bio) const { BIO_free(bio); }
void Free::operator()(EVP_PKEY* key) const { EVP_PKEY_free(key); }
void Free::operator()(SSL* ssl) const { SSL_free(ssl); }
void Free::operator()(SSL_CTX* context) const { SSL_CTX_free(context); }
void Free::operator()(X509* certificate) const { X509_free(certificate); }

std::string take_error() {
  const char* reason = ERR_reason_error_string(ERR_peek_error());
  ERR_clear_error();
  return reason != nullptr ? reason : "the connection was closed";
}

}  // namespace evenkeel::proxy::tls
