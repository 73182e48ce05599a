#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "cli/report/report.hpp"

namespace evenkeel::cli {
namespace {

struct CellAsText {
  Label::Style style;

  std::string operator()(std::monostate /*none*/) const { return "-"; }
  std::string operator()(bool yes) const { return yes ? "yes" : "no"; }
  std::string operator()(std::uint64_t count) const { return std::to_string(count); }
  std::string operator()(const std::string& text) const { return text; }
  std::string operator()(const std::vector<std::string>& texts) const {
    std::string joined;
    for (const std::string& text : texts) joined += (joined.empty() ? "" : ", ") + text;
    return joined;
  }
  std::string operator()(double number) const {
    if (style == Label::Style::percent) return fmt::format("{:.2f}%", 100 * number);
    return fmt::format("{:.{}f}", number, style == Label::Style::precise ? 6 : 2);
  }
};

double magnitude(const Cell& cell) {
  if (const auto* count = std::get_if<std::uint64_t>(&cell)) return static_cast<double>(*count);
  const auto* number = std::get_if<double>(&cell);
  return number != nullptr ? *number : 0;
}

// In characters, of UTF-8.
std::size_t width_of(const std::string& text) {
  return static_cast<std::size_t>(
      std::ranges::count_if(text, [](unsigned char byte) { return byte >> 6U != 2; }));
}

void append_column(std::vector<std::string>& lines, const std::vector<std::string>& texts,
                   bool flush_left) {
  std::size_t width = 0;
  for (const std::string& text : texts) width = std::max(width, width_of(text));
  for (std::size_t row = 0; row < lines.size(); ++row) {
    const std::string padding(width - width_of(texts[row]), ' ');
    lines[row] += "  " + (flush_left ? texts[row] + padding : padding + texts[row]);
  }
}

void print_lines(const std::vector<std::string>& lines) {
  for (const std::string& line : lines) {
    fmt::print("{}\n", line.substr(0, line.find_last_not_of(' ') + 1));
  }
}

std::vector<std::string> bars(const Table& table, std::size_t column) {
  constexpr double longest_bar = 24;
  double largest = 0;
  for (const auto& row : table.rows) largest = std::max(largest, magnitude(row[column]));
  std::vector<std::string> texts{""};
  for (const auto& row : table.rows) {
    const double length = largest > 0 ? magnitude(row[column]) / largest * longest_bar : 0;
    texts.emplace_back(static_cast<std::size_t>(std::ceil(length)), '#');
  }
  return texts;
}

void print_table(const Table& table) {
  if (table.rows.empty()) return;
  std::vector<std::string> lines(table.rows.size() + 1);
  for (std::size_t column = 0; column < table.columns.size(); ++column) {
    const Label& label = table.columns[column];
    if (label.heading.empty()) continue;
    std::vector<std::string> texts{label.heading};
    for (const auto& row : table.rows) {
      texts.push_back(std::visit(CellAsText{label.style}, row[column]));
    }
    append_column(lines, texts, std::holds_alternative<std::string>(table.rows[0][column]));
    if (label.key == table.charted) append_column(lines, bars(table, column), true);
  }
  fmt::print("\n");
  print_lines(lines);
}

void print_fields(const std::vector<Field>& fields) {
  std::vector<std::string> headings;
  std::vector<std::string> values;
  for (const auto& [label, value] : fields) {
    if (label.heading.empty()) continue;
    headings.push_back(label.heading);
    values.push_back(std::visit(CellAsText{label.style}, value));
  }
  std::vector<std::string> lines(headings.size());
  append_column(lines, headings, true);
  append_column(lines, values, true);
  print_lines(lines);
}

}  // namespace

void print_text(const Report& report) {
  if (!report.title.empty()) fmt::print("{}\n", report.title);
  print_fields(report.fields);
  for (const Table& table : report.tables) print_table(table);
  for (const Report& part : report.parts) {
    if (&part != &report.parts.front()) fmt::print("\n");
    print_text(part);
  }
}

}  // namespace evenkeel::cli
