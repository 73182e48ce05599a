// An X-Request-Id for a route whose header rules take one. With an access log, every request has
// been given one already.

#include "proxy/access_log/request_id.hpp"

#include "proxy/filters/catalogue.hpp"
#include "proxy/routing/forgeries.hpp"

namespace evenkeel::proxy {
namespace {

class RequestIdFilter final : public Filter {
 public:
  explicit RequestIdFilter(RequestContext& context) { id_.ensure(context.head, context.random); }

 private:
  RequestId id_;
};

}  // namespace

FilterFactory make_request_id_filter(FilterSetup& setup) {
  if (setup.settings.access_log || !sets_request_id(setup.route, setup.settings)) return nullptr;
  return [](RequestContext& context) { return std::make_unique<RequestIdFilter>(context); };
}

}  // namespace evenkeel::proxy
