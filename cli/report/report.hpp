#pragma once

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

// What a command found, described once and printed either for people or as JSON.
namespace evenkeel::cli {

using Cell = std::variant<std::monostate, bool, std::uint64_t, double, std::string,
                          std::vector<std::string>>;

// How a value is named and shown.
struct Label {
  enum class Style { plain, percent, precise };

  std::string key;      // in JSON
  std::string heading;  // in text; empty for what only JSON shows
  Style style = Style::plain;
};

struct Field {
  Label label;
  Cell value;
};

// In JSON, a list of objects.
struct Table {
  std::string key;
  std::vector<Label> columns;
  std::string charted;  // the key of the column that is also drawn as bars, if any
  std::vector<std::vector<Cell>> rows;
};

// In JSON, an object.
struct Report {
  std::string key;    // within the report that it is a part of
  std::string title;  // in text
  std::vector<Field> fields;
  std::vector<Table> tables;
  std::vector<Report> parts;
};

void print_text(const Report& report);
void print_json(const Report& report);

inline void print(const Report& report, bool as_json) {
  as_json ? print_json(report) : print_text(report);
}

}  // namespace evenkeel::cli
