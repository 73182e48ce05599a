#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "config/media_types.hpp"
#include "config/routes/reading.hpp"
#include "config/routes/routes.hpp"
#include "config/text.hpp"

namespace evenkeel::config {
namespace {

constexpr std::size_t max_page_bytes = std::size_t{1} << 20U;
constexpr std::size_t max_bytes_of_pages = std::size_t{64} << 20U;

// The statuses that the route's own settings can bring.
std::set<unsigned> statuses_of(const Route& route) {
  std::set<unsigned> statuses;
  if (route.respond) statuses.insert(route.respond->status);
  if (route.basic_auth) statuses.insert(401);
  if (route.files) statuses.insert({403, 405, 500});
  return statuses;
}

void warn_unless_given(const Value& value, const std::vector<ErrorPage>& pages,
                       const std::set<unsigned>& responded) {
  const auto entries = value.entries();
  for (std::size_t at = 0; at < pages.size(); ++at) {
    const unsigned status = pages[at].status;
    if (responded.contains(status) || std::ranges::count(error_statuses_of_any_route, status) > 0) {
      continue;
    }
    entries[at].warn(
        fmt::format(R"(this page is never sent: neither the proxy nor a "respond" gives {})",
                    status),
        "remove it: a backend's errors pass unchanged");
  }
}

}  // namespace

std::shared_ptr<const Page> Pages::read(const Value& value) {
  const auto reference = value.file();
  if (!reference) return nullptr;
  const auto [entry, is_new] = files_.try_emplace(reference->path);
  File& file = entry->second;
  if (is_new) {
    FileContents contents = surroundings_.read(reference->path);
    bytes_ += contents.bytes.size();
    file.error = contents.bytes.size() > max_page_bytes ? "it is over 1 MiB" : contents.error;
    file.page = std::make_shared<const Page>(
        Page{media_type_of(reference->path).value_or("text/plain; charset=utf-8"),
             std::move(contents.bytes)});
  }
  if (bytes_ > max_bytes_of_pages) {
    throw FatalProblem{{value.position(), "the pages are over the limit of 64 MiB in all",
                        "let a backend serve them"}};
  }
  if (!file.error.empty()) {
    value.reject(fmt::format("cannot read {}: {}", reference->path, file.error),
                 "a page is a readable file of at most 1 MiB");
  }
  return file.page;
}

std::vector<ErrorPage> Pages::read_error_pages(const Value& value) {
  std::vector<ErrorPage> pages;
  for (const auto& entry : value.entries()) {
    const auto status = entry.key("status").integer(400, 599);
    if (status && std::ranges::find(pages, *status, &ErrorPage::status) != pages.end()) {
      entry.reject_key(fmt::format("duplicate status {}", *status), "keep one");
    }
    if (auto page = read(entry); status) pages.push_back({*status, std::move(page)});
  }
  return pages;
}

void warn_of_unused_pages(const Section& top, const Settings& settings) {
  const auto items = top["routes"].items();
  std::set<unsigned> responded;
  for (const Route& route : settings.routes) {
    if (!route.index) continue;
    std::set<unsigned> own = statuses_of(route);
    warn_unless_given(items[*route.index].find("error_pages"), route.error_pages, own);
    responded.merge(own);
  }
  warn_unless_given(top["error_pages"], settings.error_pages, responded);
}

}  // namespace evenkeel::config
