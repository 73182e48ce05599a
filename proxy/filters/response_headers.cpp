// `response_headers`.

#include "proxy/filters/catalogue.hpp"
#include "proxy/filters/header_rules.hpp"

namespace evenkeel::proxy {
namespace {

class ResponseHeadersFilter final : public Filter {
 public:
  explicit ResponseHeadersFilter(const RequestContext& context)
      : rules_(context.route()->response_headers), values_(take_values(rules_, context.request)) {}

  void on_response(RequestContext& context, Response& response) override {
    const upstream::Pool* const pool = response.pool;
    const std::string_view backend =
        pool != nullptr ? pool->endpoints[response.lease->member()]->backend->identity
                        : std::string_view();
    apply_rules(rules_, values_, context.request, backend, response.head.fields);
  }

  // What the rules hide in the head does not get out in another part of the response.
  void on_interim(RequestContext& context, http::ResponseHead& head) override {
    remove_and_replace(rules_, head.fields, context.arena);
  }
  void on_trailers(RequestContext& context, http::Fields& trailers) override {
    remove_and_replace(rules_, trailers, context.arena);
  }

 private:
  const config::HeaderRules& rules_;
  const HeaderValues values_;
};

}  // namespace

FilterFactory make_response_headers_filter(FilterSetup& setup) {
  if (setup.route.response_headers.empty()) return nullptr;
  return [](RequestContext& context) { return std::make_unique<ResponseHeadersFilter>(context); };
}

}  // namespace evenkeel::proxy
