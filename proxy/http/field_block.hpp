#pragma once

#include <string_view>

#include "proxy/http/message.hpp"
#include "proxy/io/buffer.hpp"

namespace evenkeel::proxy::http {

// Fields with their text kept, a line for each. No name has a space, and no value a line's end.
class FieldBlock {
 public:
  void add(std::string_view name, std::string_view value) { text_.append(name, ": ", value, end); }
  void add(const Fields& fields) {
    for (const Field& field : fields) add(field.name, field.value);
  }
  // A block can queue the fields of several heads.
  void end_section() { text_.append(end); }

  bool empty() const { return text_.empty(); }
  std::size_t size() const { return text_.size(); }
  std::string_view lines() const { return text_.view(); }
  void clear() { text_.clear(); }

  // The first section. Views of it stay good until the next add().
  void view_in(Fields& fields) const { view_lines(lines(), fields); }
  void drop_section() { text_.consume(lines().find("\r\n\r\n") + 2 * end.size()); }

  static void view_lines(std::string_view rest, Fields& fields) {
    fields.clear();
    while (!rest.empty()) {
      const std::string_view line = rest.substr(0, rest.find('\r'));
      rest.remove_prefix(line.size() + end.size());
      if (line.empty()) return;
      const std::size_t space = line.find(' ');
      fields.emplace_back(line.substr(0, space - 1), line.substr(space + 1));
    }
  }

 private:
  static constexpr std::string_view end = "\r\n";

  io::Buffer text_;
};

}  // namespace evenkeel::proxy::http
