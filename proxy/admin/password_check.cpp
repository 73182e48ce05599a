#include "proxy/admin/password_check.hpp"

#include <atomic>

#include "proxy/filters/basic_auth/login.hpp"
#include "proxy/offload/blocking_pool.hpp"

namespace evenkeel::proxy::admin {

Access check_password(std::shared_ptr<const config::Passwords> passwords,
                      std::string_view authorization, std::function<void(Access)> then) {
  // A connection that waits cannot give way, so guesses must leave most of them to /healthz.
  constexpr unsigned most_pending = 32;
  static std::atomic<unsigned> pending{0};

  auto login = Login::from(authorization, *passwords);
  if (!login) return Access::denied;
  if (login->is_cached()) return Access::granted;
  auto check = [file = std::move(passwords), login = std::move(*login), then = std::move(then)] {
    const bool is_right = login.verify();
    --pending;
    then(is_right ? Access::granted : Access::denied);
  };
  if (++pending <= most_pending && offload::submit(offload::Work::hashing, 0, std::move(check)))
    return Access::pending;
  --pending;
  return Access::overloaded;
}

}  // namespace evenkeel::proxy::admin
