#include "proxy/filters/basic_auth/login.hpp"

#include <openssl/evp.h>

#include <algorithm>
#include <atomic>
#include <memory>
#include <random>

#include "balancer/hashing/stable_hash.hpp"
#include "proxy/filters/basic_auth/password_hash.hpp"
#include "proxy/http/syntax.hpp"
#include "proxy/transport/tls/openssl.hpp"

namespace evenkeel::proxy {
namespace {

using LoginDigest = std::array<std::uint64_t, 4>;

// The logins that were lately found right, as digests of a secret, the stored hash and the
// credentials. So an entry outlives a reload, and means nothing once its password has changed.
// There is no lock: a slot that is read while it is written matches nothing.
class LoginCache {
 public:
  bool has(const LoginDigest& digest) const {
    return std::ranges::any_of(sets_[digest[2] % sets_.size()], [&](const Slot& slot) {
      return slot[0].load() == digest[0] && slot[1].load() == digest[1];
    });
  }
  void add(const LoginDigest& digest) {
    auto& set = sets_[digest[2] % sets_.size()];
    Slot& slot = set[additions_++ % set.size()];
    slot[0] = digest[0];
    slot[1] = digest[1];
  }

 private:
  using Slot = std::array<std::atomic<std::uint64_t>, 2>;

  std::array<std::array<Slot, 4>, 4096> sets_{};
  std::atomic<std::size_t> additions_{0};
};

constinit LoginCache login_cache;

std::optional<LoginDigest> login_digest(std::string_view hash, std::string_view credentials) {
  static const std::array secret{std::random_device()(), std::random_device()(),
                                 std::random_device()(), std::random_device()()};
  static const EVP_MD* const sha256 = EVP_MD_fetch(nullptr, "SHA256", nullptr);
  thread_local const std::unique_ptr<EVP_MD_CTX, void (*)(EVP_MD_CTX*)> context(EVP_MD_CTX_new(),
                                                                                EVP_MD_CTX_free);
  LoginDigest digest{};
  const bool is_made =
      context && EVP_DigestInit_ex2(context.get(), sha256, nullptr) == 1 &&
      EVP_DigestUpdate(context.get(), secret.data(), sizeof(secret)) == 1 &&
      EVP_DigestUpdate(context.get(), hash.data(), hash.size()) == 1 &&
      EVP_DigestUpdate(context.get(), credentials.data(), credentials.size()) == 1 &&
      EVP_DigestFinal_ex(context.get(), reinterpret_cast<unsigned char*>(digest.data()), nullptr) ==
          1;
  return is_made ? std::optional(digest) : std::nullopt;
}

// Empty if it is malformed.
std::string decode_base64(std::string_view text) {
  const std::size_t padding = text.size() - std::min(text.find('='), text.size());
  if (text.size() % 4 != 0 || padding > 2 || (padding > 0 && !text.ends_with('='))) return {};
  std::string bytes(text.size() / 4 * 3, '\0');
  const int size = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                                   tls::bytes_of(text), static_cast<int>(text.size()));
  bytes.resize(size == static_cast<int>(bytes.size()) ? bytes.size() - padding : 0);
  return bytes;
}

}  // namespace

std::optional<Login> Login::from(std::string_view authorization,
                                 const config::Passwords& passwords) {
  constexpr std::size_t longest = 1024;  // htpasswd takes 255 bytes for each of the two
  const auto& users = passwords.users;
  if (authorization.size() > longest || users.empty() ||
      !http::same_ignoring_case(http::take_item(authorization, ' '), "basic")) {
    return std::nullopt;
  }
  Login login;
  const std::string_view text = login.credentials_ = decode_base64(http::trim(authorization));
  const std::string_view name = text.substr(0, text.find(':'));
  // libcrypt would end the password at a NUL.
  if (name.size() == text.size() || text.find('\0') != std::string_view::npos) return std::nullopt;

  // Hashes may differ in cost, so a name must always get the same one, in every replica. The first
  // user's salted hash keeps the choice secret.
  const std::uint64_t stand_in =
      balancer::hash_text(name, balancer::hash_text(users.front().hash, 0));
  const config::Passwords::User* const user = passwords.find(name);
  login.is_known_ = user != nullptr;
  login.user_ = user != nullptr ? user : &users[stand_in % users.size()];
  const auto digest = login_digest(login.user_->hash, text);
  if (!digest) return std::nullopt;
  login.digest_ = *digest;
  return login;
}

bool Login::is_cached() const { return login_cache.has(digest_) && is_known_; }

bool Login::verify() const {
  if (is_cached()) return true;
  const bool is_right =
      matches_hash(credentials_.substr(credentials_.find(':') + 1), user_->hash) && is_known_;
  if (is_right) login_cache.add(digest_);
  return is_right;
}

std::string basic_challenge(std::string_view realm) {
  std::string challenge = "Basic realm=\"";
  for (const char c : realm) {
    if (c == '"' || c == '\\') challenge += '\\';
    challenge += c;
  }
  return challenge + R"(", charset="UTF-8")";
}

}  // namespace evenkeel::proxy
