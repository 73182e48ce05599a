#include "proxy/transport/tls/certificates.hpp"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/rand.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <algorithm>

#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy::tls {
namespace {

std::vector<Owned<X509>> read_certificates(std::string_view pem) {
  const Owned<BIO> reader = reader_of(pem);
  std::vector<Owned<X509>> certificates;
  while (X509* next = PEM_read_bio_X509_AUX(reader.get(), nullptr, no_passphrase, nullptr)) {
    certificates.emplace_back(next);
  }
  const bool reached_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
  const std::string error = take_error();
  if (!reached_end) throw Unusable("a certificate in the file is damaged (" + error + ")");
  if (certificates.empty()) {
    throw Unusable(holds_der(pem) ? "the file holds no PEM certificate; it seems to be DER"
                                  : "the file holds no PEM certificate");
  }
  return certificates;
}

// RFC 6125, 6.4.4: the common name counts only where there is no DNS name.
std::vector<std::string> names_of(const X509* certificate) {
  std::vector<std::string> names;
  const auto add = [&](const ASN1_STRING* name) {
    http::lower_case({reinterpret_cast<const char*>(ASN1_STRING_get0_data(name)),
                      static_cast<std::size_t>(ASN1_STRING_length(name))},
                     names.emplace_back());
  };
  auto* alternatives = static_cast<GENERAL_NAMES*>(
      X509_get_ext_d2i(certificate, NID_subject_alt_name, nullptr, nullptr));
  for (int i = 0; i < sk_GENERAL_NAME_num(alternatives); ++i) {
    const GENERAL_NAME* name = sk_GENERAL_NAME_value(alternatives, i);
    if (name->type == GEN_DNS) add(name->d.dNSName);
  }
  GENERAL_NAMES_free(alternatives);

  const X509_NAME* subject = X509_get_subject_name(certificate);
  const int common_name = X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
  if (names.empty() && common_name >= 0) {
    add(X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, common_name)));
  }
  return names;
}

// OpenSSL judges the strength of keys and signatures only as they are put to use.
bool is_accepted(const Identity& identity) {
  static const Owned<SSL_CTX> context(SSL_CTX_new(TLS_method()));
  const Owned<SSL> trial(SSL_new(context.get()));
  return trial && identity.offer_on(trial.get());
}

}  // namespace

// A DER sequence of over 127 bytes starts with a pair of bytes that no ASCII or UTF-8 text has.
bool holds_der(std::string_view file) {
  return file.find("\x30\x81") != std::string_view::npos ||
         file.find("\x30\x82") != std::string_view::npos;
}

Identity::Identity(std::string_view chain_pem, std::string_view key_pem)
    : chain_(read_certificates(chain_pem)),
      key_(PEM_read_bio_PrivateKey(reader_of(key_pem).get(), nullptr, no_passphrase, nullptr)) {
  const X509* leaf = chain_.front().get();
  const bool matches = key_ && X509_check_private_key(leaf, key_.get()) == 1;
  ERR_clear_error();
  if (!key_) throw Unusable("the key file holds no PEM private key, or one with a passphrase");
  if (!matches) throw Unusable("the key does not match the certificate");
  if (!is_accepted(*this) || RAND_priv_bytes(ticket_keys_.data(), sizeof(ticket_keys_)) != 1) {
    throw Unusable(take_error());
  }

  names_ = names_of(leaf);
  start_time_ = time_of(X509_get0_notBefore(leaf));
  expiry_time_ = time_of(X509_get0_notAfter(leaf));
  ERR_clear_error();
}

bool Identity::offer_on(SSL* ssl) const {
  bool accepted = SSL_use_cert_and_key(ssl, chain_.front().get(), key_.get(), nullptr, 1) == 1;
  for (std::size_t i = 1; accepted && i < chain_.size(); ++i) {
    accepted = SSL_add1_chain_cert(ssl, chain_[i].get()) == 1;
  }
  return accepted;
}

int Identity::key_type() const { return EVP_PKEY_get_base_id(key_.get()); }

Authorities::Authorities(std::string_view pem) : pem_(pem), certificates_(read_certificates(pem)) {}

void Authorities::trust_in(SSL_CTX* context) const {
  X509_STORE* store = SSL_CTX_get_cert_store(context);
  X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN);
  for (const auto& each : certificates_) X509_STORE_add_cert(store, each.get());
}

void Authorities::add_issuers(std::vector<X509*>& chain) const {
  const auto is_next = [&](const Owned<X509>& each) {
    const auto is_same = [&](const X509* link) { return X509_cmp(link, each.get()) == 0; };
    return X509_check_issued(each.get(), chain.back()) == X509_V_OK &&
           std::ranges::none_of(chain, is_same);
  };
  for (auto next = std::ranges::find_if(certificates_, is_next); next != certificates_.end();
       next = std::ranges::find_if(certificates_, is_next)) {
    chain.push_back(next->get());
  }
}

// A long list would not fit the handshake. With none, a client shows what it has (RFC 5246, 7.4.4).
void Authorities::name_in(SSL_CTX* context) const {
  constexpr std::size_t most_names = 64;
  if (certificates_.size() > most_names) return;
  for (const auto& each : certificates_) SSL_CTX_add_client_CA(context, each.get());
}

}  // namespace evenkeel::proxy::tls
