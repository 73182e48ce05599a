// Makes the request into the one that is sent on: X-Forwarded-*, its target, and `request_headers`.

#include "proxy/filters/catalogue.hpp"
#include "proxy/filters/header_rules.hpp"

namespace evenkeel::proxy {
namespace {

class RequestHeadersFilter final : public Filter {
 public:
  Step on_request(RequestContext& context) override {
    if (context.head.is_raw()) return Step::next;
    rewrite_request(*context.route(), context.settings(), context.request, context.target,
                    context.head);
    return Step::next;
  }
};

}  // namespace

FilterFactory make_request_headers_filter(FilterSetup& setup) {
  return setup.route.pools.empty() ? nullptr : for_each_request<RequestHeadersFilter>();
}

}  // namespace evenkeel::proxy
