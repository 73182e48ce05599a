#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "config/file_contents.hpp"
#include "config/settings.hpp"
#include "metrics/report.hpp"
#include "proxy/transport/tls/contexts.hpp"

namespace evenkeel::proxy::tls {

using Files = std::map<std::string, config::FileContents>;

// The certificates, keys and authorities that the settings name, as they are on disk now.
Files read_files(const config::Settings& settings);

// The TLS contexts of one configuration.
class Credentials {
 public:
  Credentials() = default;
  // What is unchanged since `previous` is taken from it, so that sessions and pooled connections
  // stay good. So is the last good version of a file that has become unusable.
  Credentials(const config::Settings& settings, const Files& files, const Credentials& previous);

  // Files that are unusable and have no last good version.
  const std::vector<config::Problem>& problems() const { return problems_; }
  void log_changes_since(const Credentials& previous) const;
  std::vector<metrics::CertificateReport> report() const;

  // Null where TLS is not used.
  std::shared_ptr<const ServerContext> for_listener(const config::Listener& listener) const;
  std::shared_ptr<const ClientContext> for_pool(const config::Pool& pool) const;

 private:
  template <typename Context>
  struct Loaded {
    std::shared_ptr<const Context> context;
    std::vector<std::string> sources;  // the contents that it was made from
    std::string error;                 // why the present contents are not those
  };
  using Pair = std::pair<std::string, std::string>;  // certificate, key
  using Trust = std::pair<std::string, bool>;        // authorities, whether to verify

  void add_identity(const config::Certificate& pair, const Files& files,
                    const Credentials& previous);
  void add_trust(const config::BackendTls& tls, const Files& files, const Credentials& previous);

  std::map<Pair, Loaded<Identity>> identities_;
  std::map<Trust, Loaded<ClientContext>> trusts_;
  std::vector<config::Problem> problems_;
};

}  // namespace evenkeel::proxy::tls
