#include "proxy/filters/basic_auth/password_hash.hpp"

#include <crypt.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>

#include <array>
#include <memory>
#include <string_view>

#include "proxy/transport/tls/openssl.hpp"

namespace evenkeel::proxy {
namespace {

// Empty if the system forbids the algorithm.
std::string digest_of(const EVP_MD* algorithm, std::string_view text) {
  std::array<unsigned char, EVP_MAX_MD_SIZE> digest{};
  unsigned size = 0;
  if (EVP_Digest(text.data(), text.size(), digest.data(), &size, algorithm, nullptr) != 1)
    return {};
  return {digest.begin(), digest.begin() + size};
}

std::string sha1_hash(const std::string& password) {
  const std::string digest = digest_of(EVP_sha1(), password);
  std::array<unsigned char, 32> text{};
  const int size =
      EVP_EncodeBlock(text.data(), tls::bytes_of(digest), static_cast<int>(digest.size()));
  return "{SHA}" + std::string(text.begin(), text.begin() + size);
}

// MD5-crypt under Apache's own prefix, which is hashed too, so libcrypt cannot be used for it.
std::string apr1_hash(const std::string& password, const std::string& hash) {
  constexpr std::size_t md5_bytes = 16;
  const std::string setting = hash.substr(0, hash.rfind('$'));
  const std::string salt = setting.substr(setting.rfind('$') + 1);
  const std::string alternate = digest_of(EVP_md5(), password + salt + password);
  if (alternate.size() != md5_bytes) return {};
  std::string text = password + setting;
  for (std::size_t at = 0; at < password.size(); ++at) text += alternate[at % md5_bytes];
  for (std::size_t bits = password.size(); bits > 0; bits /= 2)
    text += bits % 2 == 1 ? '\0' : password[0];
  std::string digest = digest_of(EVP_md5(), text);
  for (int round = 0; round < 1000; ++round) {
    text = round % 2 == 1 ? password : digest;
    if (round % 3 != 0) text += salt;
    if (round % 7 != 0) text += password;
    text += round % 2 == 1 ? digest : password;
    digest = digest_of(EVP_md5(), text);
  }
  if (digest.size() != md5_bytes) return {};

  // Six bits at a time, from the lowest, of the bytes in this order.
  constexpr std::array<std::size_t, md5_bytes> order{12, 6,  0, 13, 7, 1,  14, 8,
                                                     2,  15, 9, 3,  5, 10, 4,  11};
  constexpr std::string_view alphabet =
      "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
  text = setting + '$';
  unsigned pending = 0;
  unsigned pending_bits = 0;
  for (const std::size_t at : order) {
    pending |= unsigned{static_cast<unsigned char>(digest[at])} << pending_bits;
    for (pending_bits += 8; pending_bits >= 6; pending_bits -= 6, pending /= 64)
      text += alphabet[pending % 64];
  }
  return text + alphabet[pending];
}

std::string crypt_hash(const std::string& password, const std::string& hash) {
  const auto room = std::make_unique<crypt_data>();
  const char* const text =
      ::crypt_rn(password.c_str(), hash.c_str(), room.get(), sizeof(crypt_data));
  return text != nullptr ? text : "";
}

std::string hash_like(const std::string& password, const std::string& hash) {
  if (hash.starts_with("{SHA}")) return sha1_hash(password);
  return hash.starts_with("$apr1$") ? apr1_hash(password, hash) : crypt_hash(password, hash);
}

}  // namespace

bool matches_hash(const std::string& password, const std::string& hash) {
  const std::string found = hash_like(password, hash);
  return found.size() == hash.size() && CRYPTO_memcmp(found.data(), hash.data(), hash.size()) == 0;
}

}  // namespace evenkeel::proxy
