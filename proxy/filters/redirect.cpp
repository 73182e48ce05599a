// `redirect`, and a listener's `redirect_to_https`. The router has worked out where to.

#include "proxy/filters/catalogue.hpp"

namespace evenkeel::proxy {
namespace {

class RedirectFilter final : public Filter {
 public:
  Step on_request(RequestContext& context) override {
    const auto& redirect = context.route()->redirect;
    redirect ? context.respond_with_cause(redirect->status, "see the Location header")
             : context.respond_with_cause(308, "this site is served over HTTPS");
    context.response->head.fields.emplace_back("Location", context.target);
    context.response->answer = metrics::Answer::redirect;
    return Step::respond;
  }
};

}  // namespace

FilterFactory make_redirect_filter(FilterSetup& setup) {
  const bool redirects = setup.route.redirect || setup.route.https_port;
  return redirects ? for_each_request<RedirectFilter>() : nullptr;
}

}  // namespace evenkeel::proxy
