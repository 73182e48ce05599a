#pragma once

#include <cstring>
#include <string_view>

#include "proxy/http/message.hpp"
#include "proxy/io/buffer.hpp"

namespace evenkeel::proxy::http {

// Fields with their text kept. No name is empty.
class FieldBlock {
 public:
  void add(std::string_view name, std::string_view value, bool is_never_indexed = false) {
    const Sizes sizes{static_cast<std::uint32_t>(name.size()),
                      static_cast<std::uint32_t>(value.size()), is_never_indexed ? 1U : 0U};
    records_.append(std::string_view(reinterpret_cast<const char*>(&sizes), sizeof(sizes)), name,
                    value);
    size_ += size_as_line(name, value);
  }
  void add(const Fields& fields) {
    for (const Field& field : fields) add(field.name, field.value, field.is_never_indexed);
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
      const auto [name, value, is_never_indexed] = take_record(rest);
      if (name.empty()) return;
      fields.emplace_back(name, value).is_never_indexed = is_never_indexed;
    }
  }
  void drop_section() {
    std::string_view rest = records_.view();
    while (!rest.empty()) {
      const Record record = take_record(rest);
      size_ -= size_as_line(record.name, record.value);
      if (record.name.empty()) break;
    }
    records_.consume(records_.size() - rest.size());
  }

 private:
  struct Sizes {  // before each name and value
    std::uint32_t name;
    std::uint32_t value;
    std::uint32_t is_never_indexed;
  };
  struct Record {
    std::string_view name;
    std::string_view value;
    bool is_never_indexed;
  };

  static std::size_t size_as_line(std::string_view name, std::string_view value) {
    return name.empty() ? 2 : name.size() + 2 + value.size() + 2;
  }
  static Record take_record(std::string_view& rest) {
    Sizes sizes{};
    std::memcpy(&sizes, rest.data(), sizeof(sizes));
    const char* const name = rest.data() + sizeof(sizes);
    rest.remove_prefix(sizeof(sizes) + sizes.name + sizes.value);
    return {{name, sizes.name}, {name + sizes.name, sizes.value}, sizes.is_never_indexed != 0};
  }

  io::Buffer records_;
  std::size_t size_ = 0;
};

}  // namespace evenkeel::proxy::http
