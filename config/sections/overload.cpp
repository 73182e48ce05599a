#include <algorithm>
#include <array>

#include "config/sections/sections.hpp"
#include "config/values/terms.hpp"

namespace evenkeel::config {
namespace {

using Limit = balancer::InFlightLimit;

void read_queue(const Value& value, balancer::QueueOptions& queue) {
  static constexpr std::array<std::string_view, 2> orders{"adaptive", "fifo"};
  if (value.is_off()) queue.size = 0;
  if (value.is_off() || value.is_on()) return;

  const Section section(value, {"size", "timeout", "order"});
  assign(queue.size, section["size"].integer(1, max_count, "queue: off"));
  assign(queue.timeout, section["timeout"].duration());
  if (section["order"].one_of(orders) == "fifo") queue.order = balancer::QueueOptions::Order::fifo;
}

std::optional<balancer::HedgeOptions> read_hedge(const Value& value) {
  if (!value || value.is_off()) return std::nullopt;
  balancer::HedgeOptions hedge;
  if (value.is_on()) return hedge;

  const Section section(value, {"after", "budget"});
  if (!section["after"].is_word("auto")) hedge.after = section["after"].duration();
  assign(hedge.budget, section["budget"].number(0, 1));
  return hedge;
}

bool has_limit(const Pool& pool) {
  return pool.balancing.max_in_flight != Limit{} ||
         std::ranges::any_of(pool.backends, [](const Backend& backend) {
           return backend.max_in_flight.value_or(Limit{}) != Limit{};
         });
}

}  // namespace

std::optional<Limit> read_in_flight_limit(const Value& value) {
  if (!value) return std::nullopt;
  if (value.is_word("unlimited") || value.is_off()) return Limit{};
  if (value.is_word("auto")) return Limit{Limit::Kind::automatic};
  // A wrong number still counts as a limit, so that the queue is not blamed too.
  return Limit{Limit::Kind::fixed, value.integer(1, max_count, "auto, or unlimited").value_or(1)};
}

void read_overload(const Section& section, Pool& pool) {
  assign(pool.balancing.max_in_flight, read_in_flight_limit(section["max_in_flight"]));
  read_queue(section["queue"], pool.balancing.queue);
  if (!has_limit(pool) && !section["queue"].is_off() && section.is_sound()) {
    section.forbid({"queue"}, "while no backend has a limit",
                   R"(add "max_in_flight", or remove it)");
  }
  pool.balancing.hedge = read_hedge(section["hedge"]);
}

}  // namespace evenkeel::config
