#include "proxy/transport/tls/warnings.hpp"

#include <fmt/core.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <array>

namespace evenkeel::proxy::tls {
namespace {

using Certificates = std::vector<Owned<X509>>;

std::string date_of(const ASN1_TIME* time) {
  std::tm fields{};
  ASN1_TIME_to_tm(time, &fields);
  std::array<char, 32> text{};
  return {text.data(), std::strftime(text.data(), text.size(), "%F %R UTC", &fields)};
}

std::string subject_of(const Owned<X509>& certificate) {
  const std::string subject = text_of(X509_get_subject_name(certificate.get()));
  return subject.empty() ? "a certificate" : subject;
}

bool has_issued(const Owned<X509>& issuer, const Owned<X509>& certificate) {
  return X509_check_issued(issuer.get(), certificate.get()) == X509_V_OK;
}

void check_dates(const Certificates& certificates, Warnings& warnings) {
  for (const Owned<X509>& each : certificates) {
    const ASN1_TIME* const start = X509_get0_notBefore(each.get());
    const ASN1_TIME* const end = X509_get0_notAfter(each.get());
    if (X509_cmp_current_time(end) < 0) {
      warnings.push_back({fmt::format("{} expired on {}", subject_of(each), date_of(end)),
                          "renew it, or remove it"});
    } else if (X509_cmp_current_time(start) > 0) {
      warnings.push_back({fmt::format("{} is not valid until {}", subject_of(each), date_of(start)),
                          "check this machine's clock"});
    }
  }
}

// OpenSSL silently skips all that is not a well-formed PEM certificate.
void check_for_skipped(std::string_view pem, std::size_t read, Warnings& warnings) {
  const auto count = [&](std::string_view text) {
    std::size_t found = 0;
    for (auto at = pem.find(text); at != std::string_view::npos; at = pem.find(text, at + 1)) {
      ++found;
    }
    return found;
  };
  if (holds_der(pem)) {
    warnings.push_back({"part of the file is DER, not PEM, and is ignored",
                        "convert that certificate with: openssl x509 -inform DER"});
  } else if (count("-----BEGIN PKCS7") > 0) {
    warnings.push_back(
        {"a PKCS #7 bundle in the file is ignored", "convert it with: openssl pkcs7 -print_certs"});
  } else if (count("BEGIN CERTIFICATE-") > read) {
    warnings.push_back({"a certificate in the file is ignored",
                        "put its -----BEGIN CERTIFICATE----- alone on a line, with no indent"});
  }
}

}  // namespace

Warnings warnings_about(const Identity& identity, std::string_view chain_pem) {
  const Certificates& chain = identity.chain();
  Warnings warnings;
  check_dates(chain, warnings);
  check_for_skipped(chain_pem, chain.size(), warnings);
  const auto issued_leaf = [&](const auto& each) { return has_issued(each, chain.front()); };
  if (chain.size() > 1 && std::ranges::none_of(chain, issued_leaf)) {
    warnings.push_back({fmt::format("its chain lacks its issuer, {}",
                                    text_of(X509_get_issuer_name(chain.front().get()))),
                        "append the intermediate that came with the certificate"});
  }
  return warnings;
}

Warnings warnings_about(const Authorities& authorities) {
  constexpr std::size_t largest_private_bundle = 16;  // a public one always has some expired roots
  const Certificates& certificates = authorities.certificates();
  Warnings warnings;
  if (certificates.size() <= largest_private_bundle) check_dates(certificates, warnings);
  check_for_skipped(authorities.pem(), certificates.size(), warnings);
  return warnings;
}

Warnings warnings_about(const RevocationLists& revoked, const Authorities& authorities) {
  Warnings warnings;
  for (const auto& list : revoked.lists()) {
    if (!is_out_of_date(list.get())) continue;
    warnings.push_back(
        {fmt::format("the CRL of {} expired on {}", text_of(X509_CRL_get_issuer(list.get())),
                     date_of(X509_CRL_get0_nextUpdate(list.get()))),
         "it still applies, but may lack newer revocations; renew it"});
  }
  if (!revoked.has_list_signed_by_any_of(authorities)) {
    warnings.push_back(
        {"no authority in client_ca signed any of it, so a client is refused unless "
         "an intermediate in its own chain did",
         "give the CRL of client_ca, or add the CRL's issuer there"});
    return warnings;
  }
  const Certificates& all = authorities.certificates();
  for (const Owned<X509>& authority : all) {
    const auto shares_a_list = [&](const Owned<X509>& other) {
      return (other == authority || has_issued(authority, other) || has_issued(other, authority)) &&
             revoked.has_list_signed_by(other.get());
    };
    if (X509_check_ca(authority.get()) == 0 || std::ranges::any_of(all, shares_a_list)) continue;
    warnings.push_back({fmt::format("it has no CRL of {}, so none of that authority's clients is "
                                    "revoked",
                                    subject_of(authority)),
                        "append that authority's CRL"});
  }
  return warnings;
}

}  // namespace evenkeel::proxy::tls
