#include "proxy/transport/tls/openssl.hpp"

#include <openssl/err.h>
#include <openssl/ssl.h>

namespace evenkeel::proxy::tls {

void Free::operator()(BIO* bio) const { BIO_free(bio); }
void Free::operator()(EVP_PKEY* key) const { EVP_PKEY_free(key); }
void Free::operator()(SSL* ssl) const { SSL_free(ssl); }
void Free::operator()(SSL_CTX* context) const { SSL_CTX_free(context); }
void Free::operator()(SSL_SESSION* session) const { SSL_SESSION_free(session); }
void Free::operator()(X509* certificate) const { X509_free(certificate); }
void Free::operator()(X509_CRL* list) const { X509_CRL_free(list); }

std::string take_error() {
  const char* reason = ERR_reason_error_string(ERR_peek_error());
  ERR_clear_error();
  return reason != nullptr ? reason : "the connection was closed";
}

Owned<BIO> reader_of(std::string_view bytes) {
  return Owned<BIO>(
      BIO_new_mem_buf(bytes.empty() ? "" : bytes.data(), static_cast<int>(bytes.size())));
}

int no_passphrase(char* /*into*/, int /*size*/, int /*writing*/, void* /*argument*/) { return -1; }

std::time_t time_of(const ASN1_TIME* time) {
  std::tm fields{};
  ASN1_TIME_to_tm(time, &fields);
  return ::timegm(&fields);
}

std::string text_of(const X509_NAME* name) {
  const Owned<BIO> text(BIO_new(BIO_s_mem()));
  if (!text) throw std::bad_alloc();
  X509_NAME_print_ex(text.get(), name, 0, XN_FLAG_RFC2253);
  char* start = nullptr;
  const long size = BIO_get_mem_data(text.get(), &start);
  return {start, start + size};
}

}  // namespace evenkeel::proxy::tls
