#include <boost/json/serialize.hpp>
#include <fmt/format.h>

#include "cli/report/report.hpp"

// Boost.JSON only quotes the texts: it would write a quarter as 2.5E-1.
namespace evenkeel::cli {
namespace {

using Items = std::vector<std::string>;

std::string in_quotes(const std::string& text) {
  return boost::json::serialize(boost::json::string_view(text));
}

std::string array_of(const Items& items) { return fmt::format("[{}]", fmt::join(items, ",")); }
std::string object_of(const Items& items) { return fmt::format("{{{}}}", fmt::join(items, ",")); }
std::string member(const std::string& key, const std::string& json) {
  return in_quotes(key) + ':' + json;
}

struct CellAsJson {
  std::string operator()(std::monostate /*none*/) const { return "null"; }
  std::string operator()(const std::string& text) const { return in_quotes(text); }
  std::string operator()(Items texts) const {
    for (std::string& text : texts) text = in_quotes(text);
    return array_of(texts);
  }
  std::string operator()(bool yes) const { return yes ? "true" : "false"; }
  std::string operator()(std::uint64_t count) const { return std::to_string(count); }
  std::string operator()(double number) const { return fmt::format("{}", number); }
};

std::string as_json(const Table& table) {
  Items rows;
  for (const auto& cells : table.rows) {
    Items row;
    for (std::size_t column = 0; column < cells.size(); ++column) {
      row.push_back(member(table.columns[column].key, std::visit(CellAsJson{}, cells[column])));
    }
    rows.push_back(object_of(row));
  }
  return array_of(rows);
}

std::string as_json(const Report& report) {
  Items members;
  for (const auto& [label, value] : report.fields) {
    members.push_back(member(label.key, std::visit(CellAsJson{}, value)));
  }
  for (const Table& table : report.tables) members.push_back(member(table.key, as_json(table)));
  for (const Report& part : report.parts) members.push_back(member(part.key, as_json(part)));
  return object_of(members);
}

}  // namespace

void print_json(const Report& report) { fmt::print("{}\n", as_json(report)); }

}  // namespace evenkeel::cli
