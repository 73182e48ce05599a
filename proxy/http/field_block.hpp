#pragma once

#include <cstring>
#include <string_view>

#include "proxy/http/message.hpp"
#include "proxy/io/buffer.hpp"

namespace evenkeel::proxy::http {

// Fields with their text kept. No name is empty.
class FieldBlock {
 public:
  void add(std::string_view name, std::string_view value) {
    const Sizes sizes{static_cast<std::uint32_t>(name.size()),
                      static_cast<std::uint32_t>(value.size())};
    records_.append(std::string_view(reinterpret_cast<const char*>(&sizes), sizeof(sizes)), name,
                    value);
    size_ += size_as_line(name, value);
  }
  void add(const Fields& fields) {
    for (const Field& field : fields) add(field.name, field.value);
  }
  // A block can queue the fields of several heads.
  void end_section() { add({}, {}); }

  bool empty() const { return records_.empty(); }
  // As HTTP/1 would write it, so that one limit serves every version.
  std::size_t size() const { return size_; }
  void clear() {
    records_.clear();
    size_ = 0;
  }

  // The first section. Views of it stay good until the next add().
  void view_in(Fields& fields) const {
    fields.clear();
    for (std::string_view rest = records_.view(); !rest.empty();) {
      const auto [name, value] = take_record(rest);
      if (name.empty()) return;
      fields.emplace_back(name, value);
    }
  }
  void drop_section() {
    std::string_view rest = records_.view();
    while (!rest.empty()) {
      const auto [name, value] = take_record(rest);
      size_ -= size_as_line(name, value);
      if (name.empty()) break;
    }
    records_.consume(records_.size() - rest.size());
  }

 private:
  struct Sizes {  // before each name and value
    std::uint32_t name;
    std::uint32_t value;
  };

  static std::size_t size_as_line(std::string_view name, std::string_view value) {
    return name.empty() ? 2 : name.size() + 2 + value.size() + 2;
  }
  static std::pair<std::string_view, std::string_view> take_record(std::string_view& rest) {
    Sizes sizes{};
    std::memcpy(&sizes, rest.data(), sizeof(sizes));
    const char* const name = rest.data() + sizeof(sizes);
    rest.remove_prefix(sizeof(sizes) + sizes.name + sizes.value);
    return {{name, sizes.name}, {name + sizes.name, sizes.value}};
  }

  io::Buffer records_;
  std::size_t size_ = 0;
};

}  // namespace evenkeel::proxy::http
