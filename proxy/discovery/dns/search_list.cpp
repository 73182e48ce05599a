#include "proxy/discovery/dns/search_list.hpp"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <cstdlib>
#include <fstream>
#include <iterator>
#include <sstream>

#include "config/text.hpp"

namespace evenkeel::proxy::dns {
namespace {

struct SearchRules {
  std::vector<std::string> domains;
  std::size_t ndots = 1;

  // A line of resolv.conf. A later one overrides an earlier one.
  void read(const std::string& line) {
    std::istringstream in(line.substr(0, line.find_first_of("#;")));
    std::string keyword;
    in >> keyword;
    const std::vector<std::string> words(std::istream_iterator<std::string>{in}, {});
    if (keyword == "search") domains = words;
    if (keyword == "domain" && !words.empty()) domains = {words.front()};
    if (keyword != "options") return;
    constexpr std::string_view option = "ndots:";
    for (const std::string_view word : words) {
      if (!word.starts_with(option)) continue;
      ndots = config::parse_digits(word.substr(option.size())).value_or(ndots);
    }
  }
};

SearchRules system_search_rules() {
  SearchRules rules;
  std::array<char, HOST_NAME_MAX + 1> buffer{};
  ::gethostname(buffer.data(), buffer.size() - 1);
  const std::string host = buffer.data();
  if (const auto dot = host.find('.'); dot != std::string::npos) rules.domains = {host.substr(dot)};

  std::ifstream file("/etc/resolv.conf");
  for (std::string line; std::getline(file, line);) rules.read(line);
  // NOLINTBEGIN(concurrency-mt-unsafe): nothing sets a variable
  if (const char* text = std::getenv("LOCALDOMAIN")) rules.read(std::string("search ") + text);
  if (const char* text = std::getenv("RES_OPTIONS")) rules.read(std::string("options ") + text);
  // NOLINTEND(concurrency-mt-unsafe)
  return rules;
}

}  // namespace

std::vector<std::string> search_list(const std::string& name) {
  if (name.ends_with('.')) return {name};
  const SearchRules rules = system_search_rules();
  std::vector<std::string> names;
  const auto add = [&](const std::string& full_name) {
    if (std::ranges::count(names, full_name) == 0) names.push_back(full_name);
  };
  if (static_cast<std::size_t>(std::ranges::count(name, '.')) >= rules.ndots) add(name);
  for (std::string_view domain : rules.domains) {
    if (domain.starts_with('.')) domain.remove_prefix(1);
    if (domain.ends_with('.')) domain.remove_suffix(1);
    add(domain.empty() ? name : name + '.' + std::string(domain));
  }
  add(name);
  return names;
}

}  // namespace evenkeel::proxy::dns
