#include "proxy/transport/tls/contexts.hpp"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <array>
#include <ctime>

#include "config/address.hpp"
#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy::tls {
namespace {

Owned<SSL_CTX> make_context(const SSL_METHOD* method) {
  Owned<SSL_CTX> context(SSL_CTX_new(method));
  if (!context) throw Unusable(take_error());
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_options(context.get(), SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION);
  SSL_CTX_set_mode(context.get(), SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
  SSL_CTX_set_read_ahead(context.get(), 1);
  // Tickets carry the whole session, so resumption needs no cache, and no lock between workers.
  SSL_CTX_set_session_cache_mode(context.get(), SSL_SESS_CACHE_OFF);
  return context;
}

Owned<SSL> make_connection(SSL_CTX* context) {
  Owned<SSL> ssl(SSL_new(context));
  if (!ssl) throw std::bad_alloc();
  return ssl;
}

Owned<BIO> reader_of(std::string_view pem) {
  return Owned<BIO>(BIO_new_mem_buf(pem.empty() ? "" : pem.data(), static_cast<int>(pem.size())));
}

// OpenSSL would otherwise ask for one on the terminal.
int no_passphrase(char* /*into*/, int /*size*/, int /*writing*/, void* /*argument*/) { return -1; }

std::vector<Owned<X509>> read_certificates(std::string_view pem) {
  const Owned<BIO> reader = reader_of(pem);
  std::vector<Owned<X509>> certificates;
  while (X509* next = PEM_read_bio_X509_AUX(reader.get(), nullptr, no_passphrase, nullptr)) {
    certificates.emplace_back(next);
  }
  const bool reached_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
  const std::string error = take_error();
  if (!reached_end) throw Unusable("a certificate in the file is damaged (" + error + ")");
  if (certificates.empty()) throw Unusable("the file holds no PEM certificate");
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

int choose_identity(SSL* ssl, int* /*alert*/, void* /*argument*/) {
  if (const char* name = SSL_get_servername(ssl, TLSEXT_NAMETYPE_host_name)) {
    const auto& server = *static_cast<const ServerContext*>(SSL_get_app_data(ssl));
    SSL_set_SSL_CTX(ssl, server.identity_for(name).context());
  }
  return SSL_TLSEXT_ERR_OK;
}

int choose_protocol(SSL* /*ssl*/, const unsigned char** chosen, unsigned char* chosen_size,
                    const unsigned char* offered, unsigned offered_size, void* /*argument*/) {
  static constexpr std::string_view ours = "\x02h2\x08http/1.1\x08http/1.0";
  const int result = SSL_select_next_proto(const_cast<unsigned char**>(chosen), chosen_size,
                                           reinterpret_cast<const unsigned char*>(ours.data()),
                                           ours.size(), offered, offered_size);
  // RFC 7301, 3.2: with no protocol in common the handshake fails.
  return result == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_ALERT_FATAL;
}

}  // namespace

Identity::Identity(std::string_view chain_pem, std::string_view key_pem)
    : context_(make_context(TLS_server_method())) {
  SSL_CTX* context = context_.get();
  SSL_CTX_set_cipher_list(context, "ECDHE+AES128+AESGCM:ECDHE+AESGCM:ECDHE+CHACHA20");
  SSL_CTX_set_ciphersuites(
      context, "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256");
  SSL_CTX_set_options(context, SSL_OP_CIPHER_SERVER_PREFERENCE | SSL_OP_PRIORITIZE_CHACHA);
  SSL_CTX_set_num_tickets(context, 1);
  SSL_CTX_set_tlsext_servername_callback(context, choose_identity);
  SSL_CTX_set_alpn_select_cb(context, choose_protocol, nullptr);

  const std::vector<Owned<X509>> chain = read_certificates(chain_pem);
  X509* leaf = chain.front().get();
  const Owned<EVP_PKEY> key(
      PEM_read_bio_PrivateKey(reader_of(key_pem).get(), nullptr, no_passphrase, nullptr));
  const bool matches = key && X509_check_private_key(leaf, key.get()) == 1;
  ERR_clear_error();
  if (!key) throw Unusable("the key file holds no PEM private key, or one with a passphrase");
  if (!matches) throw Unusable("the key does not match the certificate");

  bool accepted = SSL_CTX_use_cert_and_key(context, leaf, key.get(), nullptr, 1) == 1;
  for (std::size_t i = 1; accepted && i < chain.size(); ++i) {
    accepted = SSL_CTX_add1_chain_cert(context, chain[i].get()) == 1;
  }
  if (!accepted) throw Unusable(take_error());

  names_ = names_of(leaf);
  std::tm expiry{};
  ASN1_TIME_to_tm(X509_get0_notAfter(leaf), &expiry);
  expiry_time_ = ::timegm(&expiry);
  ERR_clear_error();
}

ServerContext::ServerContext(std::vector<std::shared_ptr<const Identity>> identities)
    : identities_(std::move(identities)) {
  for (const auto& identity : identities_) {
    for (const std::string& name : identity->names()) by_name_.try_emplace(name, identity.get());
  }
}

Owned<SSL> ServerContext::accept() const {
  Owned<SSL> ssl = make_connection(identities_.front()->context());
  SSL_set_app_data(ssl.get(), const_cast<ServerContext*>(this));
  SSL_set_accept_state(ssl.get());
  return ssl;
}

// A wildcard stands for one label (RFC 6125, 6.4.3), and an exact name beats it.
const Identity& ServerContext::identity_for(std::string_view server_name) const {
  if (server_name.ends_with('.')) server_name.remove_suffix(1);
  std::string name;
  http::lower_case(server_name, name);
  auto found = by_name_.find(name);
  if (const auto dot = name.find('.'); found == by_name_.end() && dot != std::string::npos) {
    found = by_name_.find('*' + name.substr(dot));
  }
  return found != by_name_.end() ? *found->second : *identities_.front();
}

ClientContext::ClientContext(const std::string* authorities_pem, bool verify)
    : context_(make_context(TLS_client_method())) {
  SSL_CTX_set_verify(context_.get(), verify ? SSL_VERIFY_PEER : SSL_VERIFY_NONE, nullptr);
  if (authorities_pem == nullptr) {
    if (verify) SSL_CTX_set_default_verify_paths(context_.get());
    return;
  }
  X509_STORE* store = SSL_CTX_get_cert_store(context_.get());
  // Whatever the file holds is trusted, be it a root, an intermediate or the backend's own.
  X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN);
  for (const auto& authority : read_certificates(*authorities_pem)) {
    X509_STORE_add_cert(store, authority.get());
  }
}

Owned<SSL> ClientContext::connect(const std::string& server_name) const {
  Owned<SSL> ssl = make_connection(context_.get());
  if (config::IpAddress::parse(server_name)) {  // RFC 6066, 3: an address is never sent as SNI
    X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl.get()), server_name.c_str());
  } else {
    SSL_set_tlsext_host_name(ssl.get(), server_name.c_str());
    SSL_set1_host(ssl.get(), server_name.c_str());
  }
  SSL_set_connect_state(ssl.get());
  return ssl;
}

}  // namespace evenkeel::proxy::tls
