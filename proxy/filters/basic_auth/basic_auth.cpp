// `basic_auth`.

#include "balancer/hashing/stable_hash.hpp"
#include "proxy/access_log/record.hpp"
#include "proxy/filters/basic_auth/login.hpp"
#include "proxy/filters/catalogue.hpp"
#include "proxy/offload/blocking_pool.hpp"

namespace evenkeel::proxy {
namespace {

// Empty if there are several, since a backend might believe another than the one that was checked.
std::string_view only_authorization(const http::Fields& fields) {
  constexpr auto kind = http::FieldKind::authorization;
  if (std::ranges::count(fields, kind, &http::Field::kind) != 1) return {};
  return std::ranges::find(fields, kind, &http::Field::kind)->value;
}

// One IPv6 client has a whole /64 to choose from.
std::uint64_t queue_source_of(std::string_view client_ip) {
  const auto ip = IpAddress::parse(client_ip);
  if (ip && !ip->is_v4()) client_ip = {reinterpret_cast<const char*>(ip->bytes.data()), 8};
  return balancer::hash_text(client_ip, 0);
}

class BasicAuthFilter final : public Filter {
 public:
  Step on_request(RequestContext& context) override {
    using Status = offload::Job::Status;
    const Status status = job_.poll();
    if (status == Status::idle) return begin(context);
    if (status == Status::running) return Step::pause;
    if (status == Status::failed) return context.refuse(Error::auth_overloaded);
    return check_->is_right ? admit(context, check_->login) : challenge(context);
  }

 private:
  struct Check {
    std::shared_ptr<const config::Passwords> passwords;  // to which the login refers
    Login login;
    bool is_right = false;
  };

  Step begin(RequestContext& context) {
    const auto& passwords = context.route()->basic_auth->passwords;
    auto login = Login::from(only_authorization(context.head.fields), *passwords);
    if (!login) return challenge(context);
    if (login->is_cached()) return admit(context, *login);
    check_ = std::make_shared<Check>(Check{passwords, std::move(*login)});
    job_.start(offload::Work::hashing, queue_source_of(context.request.client_ip), context.exchange,
               [check = check_] { check->is_right = check->login.verify(); });
    return Step::pause;
  }

  static Step admit(RequestContext& context, const Login& login) {
    context.request.user = login.user();
    if (context.log != nullptr) context.log->note_user(login.user());
    return Step::next;
  }

  static Step challenge(RequestContext& context) {
    context.refuse(Error::unauthorized);
    context.response->head.fields.emplace_back(
        "WWW-Authenticate",
        context.arena.keep(basic_challenge(context.route()->basic_auth->realm)));
    return Step::respond;
  }

  std::shared_ptr<Check> check_;
  offload::Job job_;
};

}  // namespace

FilterFactory make_basic_auth_filter(FilterSetup& setup) {
  return setup.route.basic_auth ? for_each_request<BasicAuthFilter>() : nullptr;
}

}  // namespace evenkeel::proxy
