#include "proxy/transport/tls/revocation_lists.hpp"

#include <openssl/err.h>
#include <openssl/pem.h>

#include <algorithm>

namespace evenkeel::proxy::tls {

// A list that was skipped would let its revoked clients in, so all of the file must be understood.
RevocationLists::RevocationLists(std::string_view file) : file_(file) {
  const bool is_pem = file.find("-----BEGIN ") != std::string_view::npos;
  if (is_pem && holds_der(file)) throw Unusable("the file mixes PEM and DER");
  const Owned<BIO> reader = reader_of(file);
  while (BIO_eof(reader.get()) == 0) {
    X509_CRL* next = is_pem ? PEM_read_bio_X509_CRL(reader.get(), nullptr, no_passphrase, nullptr)
                            : d2i_X509_CRL_bio(reader.get(), nullptr);
    if (next == nullptr) break;
    lists_.emplace_back(next);
  }
  const unsigned long last_error = ERR_peek_last_error();
  const bool reached_end =
      last_error == 0 || (is_pem && ERR_GET_REASON(last_error) == PEM_R_NO_START_LINE);
  const std::string error = take_error();
  if (lists_.empty() && (reached_end || !is_pem)) throw Unusable("the file holds no whole CRL");
  if (!reached_end) throw Unusable("a CRL in the file is damaged (" + error + ")");

  // The first search sorts a list, which must not happen while workers read it.
  ASN1_INTEGER* const serial = ASN1_INTEGER_new();
  if (serial == nullptr) throw std::bad_alloc();
  for (const auto& list : lists_) X509_CRL_get0_by_serial(list.get(), nullptr, serial);
  ASN1_INTEGER_free(serial);
}

bool RevocationLists::revoke(X509* certificate) const {
  return std::ranges::any_of(lists_, [&](const auto& list) {
    return X509_CRL_get0_by_cert(list.get(), nullptr, certificate) == 1;
  });
}

bool RevocationLists::has_list_signed_by(const X509* authority) const {
  const bool found = std::ranges::any_of(lists_, [&](const auto& list) {
    return X509_NAME_cmp(X509_CRL_get_issuer(list.get()), X509_get_subject_name(authority)) == 0 &&
           X509_CRL_verify(list.get(), X509_get0_pubkey(authority)) == 1;
  });
  ERR_clear_error();
  return found;
}

bool RevocationLists::has_list_signed_by_any_of(const Authorities& authorities) const {
  return std::ranges::any_of(authorities.certificates(),
                             [&](const auto& each) { return has_list_signed_by(each.get()); });
}

bool is_out_of_date(const X509_CRL* list) {
  const ASN1_TIME* const next_update = X509_CRL_get0_nextUpdate(list);
  return next_update != nullptr && X509_cmp_current_time(next_update) < 0;
}

}  // namespace evenkeel::proxy::tls
