#include <gtest/gtest.h>

#include "config/loader.hpp"
#include "proxy/filters/catalogue.hpp"
#include "proxy/http/http1/head_reader.hpp"

namespace evenkeel::proxy {
namespace {

std::shared_ptr<const Snapshot> site_with(
    const std::string& route, std::span<const FilterBuilder> builders = filter_catalogue,
    const Snapshot* previous = nullptr) {
  const std::string file =
      "listeners: [127.0.0.1:80]\npools: {web: {backends: []}}\nroutes: [{" + route + "}]\n";
  const auto settings =
      std::make_shared<const config::Settings>(config::load({file}, "/lb.yaml").settings.value());
  return std::make_shared<const Snapshot>(Snapshot{
      .settings = settings,
      .router = std::make_shared<const Router>(*settings),
      .filter_chains = std::make_shared<const FilterChains>(
          *settings, builders, previous != nullptr ? previous->filter_chains.get() : nullptr)});
}

// A request with its filters, and no socket.
struct FilteredRequest {
  explicit FilteredRequest(const std::shared_ptr<const Snapshot>& site,
                           const std::string& text = "GET /a HTTP/1.1\r\nHost: a.test\r\n\r\n")
      : client{.ip_text = "192.0.2.1",
               .listener = std::make_shared<config::Listener>(site->settings->listeners[0])},
        context(site, client, random, Time()) {
    http::RequestHead head;
    EXPECT_FALSE(http1::HeadReader().read_request(text, 4096, head).error);
    context.take_head(head);
    context.find_route();
    filters.create();
  }

  Client client;
  balancer::Random random{1};
  RequestContext context;
  RequestFilters filters{context};
};

TEST(Filters, AFixedResponseHasItsStatusAndBody) {
  FilteredRequest request(site_with("respond: {status: 418, body: tea}"));
  ASSERT_EQ(request.filters.on_request(), Step::respond);
  EXPECT_EQ(request.context.response->head.status, 418);
  EXPECT_EQ(request.context.response->body, "tea");
}

TEST(Filters, ARateLimitKeepsItsCountsAcrossAReload) {
  const std::string route = "pool: web, rate_limit: {requests: 1, per: 1m, burst: 1}";
  const auto before = site_with(route);
  EXPECT_EQ(FilteredRequest(before).filters.on_request(), Step::next);
  FilteredRequest second(site_with(route, filter_catalogue, before.get()));
  ASSERT_EQ(second.filters.on_request(), Step::respond);
  EXPECT_EQ(http::find_field(second.context.response->head.fields, "retry-after"), "60");
}

TEST(Filters, ResponseRulesHideAHeaderInEveryPartAndOutliveTheirConfiguration) {
  FilteredRequest request(site_with("pool: web, response_headers: {remove: [X-Secret]}"));
  request.context.release_snapshot();
  http::ResponseHead hints;
  http::Fields trailers = hints.fields = {{"X-Secret", "1"}, {"Link", "</a>"}};
  request.filters.on_interim(hints);
  request.filters.on_trailers(trailers);
  EXPECT_EQ(hints.fields.size(), 1);
  EXPECT_EQ(trailers.size(), 1);
}

TEST(Filters, AnErrorReachesAGrpcClientAsAStatus) {
  FilteredRequest request(site_with("path: /other, pool: web"),
                          "POST /a HTTP/1.1\r\nHost: a\r\nContent-Type: application/grpc\r\n\r\n");
  request.context.refuse(Error::no_route);
  LocalResponse& local = *request.context.response;
  Response response{.head = local.head, .error = &*local.error};
  request.filters.on_response(response);
  EXPECT_EQ(local.head.status, 200);
  EXPECT_EQ(http::find_field(local.head.fields, "grpc-status"), "12");
}

// Pauses once, and puts each piece of the response's body in brackets.
class PausingFilter final : public Filter, private BodySink {
 public:
  Step on_request(RequestContext& /*context*/) override {
    return std::exchange(has_paused_, true) ? Step::next : Step::pause;
  }
  BodySink& filter_response_body(BodySink& next) override {
    next_ = &next;
    return *this;
  }

 private:
  std::size_t room() const override { return next_->room(); }
  void write(std::string_view data) override { next_->write("[" + std::string(data) + "]"); }
  void end(http::Fields& trailers) override { next_->end(trailers); }

  BodySink* next_ = nullptr;
  bool has_paused_ = false;
};

struct TextSink final : BodySink {
  std::size_t room() const override { return 1; }
  void write(std::string_view data) override { text += data; }
  void end(http::Fields& /*trailers*/) override {}

  std::string text;
};

TEST(Filters, AFilterCanPauseARequestAndChangeABody) {
  const FilterBuilder pausing = [](FilterSetup&) { return for_each_request<PausingFilter>(); };
  FilteredRequest request(site_with("pool: web", std::array{pausing, pausing}));
  EXPECT_EQ(request.filters.on_request(), Step::pause);
  EXPECT_EQ(request.filters.on_request(), Step::pause);
  EXPECT_EQ(request.filters.on_request(), Step::next);
  EXPECT_EQ(request.context.head.target, "/a");  // though the text that it came in is gone
  TextSink client;
  request.filters.filter_response_body(client).write("a");
  EXPECT_EQ(client.text, "[[a]]");
}

}  // namespace
}  // namespace evenkeel::proxy
