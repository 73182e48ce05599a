// `respond`: a fixed response.

#include "proxy/filters/catalogue.hpp"

namespace evenkeel::proxy {
namespace {

class RespondFilter final : public Filter {
 public:
  Step on_request(RequestContext& context) override {
    const auto& [status, page, closes] = *context.route()->respond;
    page ? context.respond(status, page->content_type, page->body)
         : context.respond_with_error_page(status);
    context.response->closes = closes;
    context.response->answer = metrics::Answer::respond;
    return Step::respond;
  }
};

}  // namespace

FilterFactory make_respond_filter(FilterSetup& setup) {
  return setup.route.respond ? for_each_request<RespondFilter>() : nullptr;
}

}  // namespace evenkeel::proxy
