#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "proxy/transport/tls/certificates.hpp"

namespace evenkeel::proxy::tls {

// The CRLs of one file, in PEM or DER. Immutable once read, and shared by all workers.
//
// OpenSSL's own check is not used. It refuses every client once a list is out of date or one
// authority has none, and it cannot revoke an intermediate that is itself trusted.
class RevocationLists {
 public:
  explicit RevocationLists(std::string_view file);  // throws Unusable

  // By its issuer's name and its serial number, which identify it (RFC 5280, 4.1.2.2).
  bool revoke(X509* certificate) const;
  bool has_list_signed_by(const X509* authority) const;
  bool has_list_signed_by_any_of(const Authorities& authorities) const;

  const std::string& file() const { return file_; }
  const std::vector<Owned<X509_CRL>>& lists() const { return lists_; }

 private:
  std::string file_;
  std::vector<Owned<X509_CRL>> lists_;
};

// Whether the time has passed by which its issuer promised the next one.
bool is_out_of_date(const X509_CRL* list);

}  // namespace evenkeel::proxy::tls
