#include "cli/plan/plan.hpp"

#include <fmt/core.h>

#include <map>

#include "cli/input/load_file.hpp"
#include "cli/plan/pool_edit.hpp"
#include "cli/report/report.hpp"

namespace evenkeel::cli {
namespace {

constexpr auto percent = Label::Style::percent;

const config::Pool absent;  // stands for a pool that one of the files lacks

struct Versions {
  const config::Pool* before = &absent;
  const config::Pool* after = &absent;
};

// Empty if nothing that decides where its requests go has changed.
std::string difference(const config::Backend& before, const config::Backend& after) {
  std::string text;
  const auto note = [&](bool differs, const std::string& words) {
    if (differs) text += (text.empty() ? "" : ", ") + words;
  };
  note(before.identity != after.identity, "was named " + before.identity);
  note(before.address != after.address, "now at " + after.address.to_string());
  note(before.weight != after.weight, fmt::format("weight {} to {}", before.weight, after.weight));
  note(before.drain != after.drain, after.drain ? "now draining" : "no longer draining");
  note(before.backup != after.backup, after.backup ? "now a backup" : "no longer a backup");
  return text;
}

void add_backends(Report& report, const PoolEdit& edit) {
  const PoolEdit::Side& before = edit.before();
  const PoolEdit::Side& after = edit.after();
  Table table{.key = "backends",
              .columns = {{"name", "backend"},
                          {"share_before", "share before", percent},
                          {"share_after", "share after", percent},
                          {"change", "change"}},
              .charted = "share_after"};
  std::vector<std::string> added;
  std::vector<std::string> removed;
  std::vector<std::string> changed;
  std::vector<bool> is_new(after.shares.size(), true);

  for (std::size_t at = 0; at < before.shares.size(); ++at) {
    const config::Backend& was = before.settings.backends[at];
    const auto successor = edit.successor(at);
    if (!successor) {
      removed.push_back(was.identity);
      table.rows.push_back({was.identity, before.shares[at], 0.0, "removed"});
      continue;
    }
    is_new[*successor] = false;
    const config::Backend& is = after.settings.backends[*successor];
    const std::string change = difference(was, is);
    if (!change.empty()) changed.push_back(is.identity);
    table.rows.push_back({is.identity, before.shares[at], after.shares[*successor], change});
  }
  for (std::size_t at = 0; at < after.shares.size(); ++at) {
    if (!is_new[at]) continue;
    added.push_back(after.settings.backends[at].identity);
    table.rows.push_back({added.back(), 0.0, after.shares[at], "added"});
  }
  report.fields.insert(report.fields.end(),
                       {{{"added"}, added}, {{"removed"}, removed}, {{"changed"}, changed}});
  report.tables.push_back(std::move(table));
}

std::string strategy_change(const config::Pool& old_pool, const config::Pool& new_pool) {
  const balancer::StrategyOptions& before = old_pool.balancing.strategy;
  const balancer::StrategyOptions& after = new_pool.balancing.strategy;
  if (&old_pool == &absent) return after.type + " (pool added)";
  if (&new_pool == &absent) return before.type + " (pool removed)";
  if (before.type != after.type) return fmt::format("{} (was {})", after.type, before.type);
  const bool same = before == after && old_pool.key == new_pool.key;
  return same ? after.type : after.type + " (options changed)";
}

Report describe(const std::string& name, const config::Pool& before, const config::Pool& after,
                Progress& progress) {
  const PoolEdit edit(before, after);
  const KeyMovement keys = edit.key_movement(progress);
  const bool keyed = before.key || after.key || before.sticky_key;

  Report report{.key = name,
                .title = "pool " + name,
                .fields = {{{"strategy", "strategy"}, strategy_change(before, after)},
                           {{"keyed"}, keyed},
                           {{"moved", keyed ? "keys that move" : "", percent}, keys.moved}}};
  const auto compare = [&](const char* key, const char* heading, std::optional<double> part) {
    report.fields.push_back({{key, part ? heading : "", percent}, part ? Cell(*part) : Cell()});
  };
  compare("least_possible", "the least possible", keys.least_possible);
  compare("moved_by_modulo", "with hash mod n", keys.modulo);
  add_backends(report, edit);
  return report;
}

}  // namespace

int plan(const PlanOptions& options) {
  const auto before = load_and_report(options.old_file, options.expand_env).settings;
  const auto after = load_and_report(options.new_file, options.expand_env).settings;
  if (!before || !after) return 1;

  std::map<std::string, Versions> by_name;
  for (const config::Pool& pool : before->pools) by_name[pool.name].before = &pool;
  for (const config::Pool& pool : after->pools) by_name[pool.name].after = &pool;

  Report pools{.key = "pools"};
  {
    Progress progress(by_name.size() * PoolEdit::progress_steps);
    for (const auto& [name, versions] : by_name) {
      pools.parts.push_back(describe(name, *versions.before, *versions.after, progress));
    }
  }
  print({.parts = {std::move(pools)}}, options.json);
  return 0;
}

}  // namespace evenkeel::cli
