#pragma once

#include <cstdint>
#include <initializer_list>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "balancer/time.hpp"
#include "config/settings.hpp"
#include "config/yaml/document.hpp"

namespace evenkeel::config {

// What all the values of one configuration share.
struct Origin {
  std::string folder;  // the main file's: absolute, with a final slash
  Problems& problems;
  bool expands_environment = false;
};

// The value of one key or list item, or its absence. Each conversion gives nothing if the value is
// absent, and reports a problem and gives nothing if it is wrong; so reading always goes on.
class Value {
 public:
  Value(const Origin& origin, const Node* node, std::string_view name, Position key_position)
      : origin_(&origin), node_(node), name_(name), key_position_(std::move(key_position)) {}

  explicit operator bool() const { return node_ != nullptr; }
  std::string_view name() const { return name_; }
  Position position() const { return node_ != nullptr ? node_->position : key_position_; }

  bool is_scalar() const { return is(Node::Kind::scalar); }
  bool is_list() const { return is(Node::Kind::list); }
  bool is_map() const { return is(Node::Kind::map); }
  bool is_word(std::string_view word) const;
  bool is_on() const;
  bool is_off() const;

  void reject(std::string cause, std::string hint) const;
  void reject_key(std::string cause, std::string hint) const;
  void warn(std::string cause, std::string hint) const;
  // Rejects it as `invalid NAME "TEXT"`.
  std::nullopt_t invalid(std::string hint) const;

  std::optional<std::string_view> text() const;  // without blanks at either end
  std::optional<std::string_view> exact_text() const;
  bool is_from_environment(const char& dollar) const;  // one in its text
  std::optional<bool> boolean() const;
  std::optional<std::string_view> one_of(std::span<const std::string_view> words) const;
  // `otherwise` names any word that the caller accepts too, for the hint.
  std::optional<std::uint32_t> integer(std::uint32_t least, std::uint32_t most,
                                       std::string_view otherwise = {}) const;
  std::optional<double> number(double least, double most, std::string_view otherwise = {}) const;
  std::optional<Duration> duration() const;  // at least a millisecond
  std::optional<Duration> duration_or_zero() const;
  std::optional<Duration> duration_or_off() const;  // Duration::max() for `off`
  std::optional<std::uint64_t> bytes(std::uint64_t least, std::uint64_t most,
                                     std::string_view range) const;
  std::optional<FileReference> file() const;
  std::string absolute(std::string_view path) const;  // from the folder of the value's file
  std::optional<std::uint16_t> port() const;
  // The name of a pool or a backend, which goes into logs and metric labels.
  std::optional<std::string_view> label() const;

  std::vector<Value> items() const;
  std::vector<Value> one_or_more() const;             // a list that is not empty, or one item alone
  std::vector<Value> entries() const;                 // of a map whose keys the user chooses
  Value find(std::string_view key) const;             // absent unless this is a map that has it
  bool is_empty() const;                              // [] or {}
  Value key(std::string_view called = "name") const;  // of an entry, as a value of its own
  Value absent() const { return {*origin_, nullptr, name_, key_position_}; }

 private:
  friend class Section;

  bool is(Node::Kind kind) const { return node_ != nullptr && node_->kind == kind; }
  bool expect(Node::Kind kind, std::string_view hint) const;
  Value child(const Node::Entry& entry) const;

  const Origin* origin_;
  const Node* node_;
  std::string_view name_;
  Position key_position_;
  const Node* key_ = nullptr;
};

// A map with fixed keys. Any other key is reported.
class Section {
 public:
  // Keys that are not ours: `x-...`, which hold anchors as in Compose files, and `$schema`.
  enum class Extensions { refused, ignored, ignored_in_included_file };

  Section(const Value& value, std::initializer_list<std::string_view> keys,
          Extensions extensions = Extensions::refused);

  Value operator[](std::string_view key) const;
  Value require(std::string_view key, std::string_view example) const;
  // Rejects each of these keys that is present, as `"KEY" does nothing WHEN`.
  void forbid(std::initializer_list<std::string_view> keys, std::string_view when,
              std::string_view hint = "remove it") const;
  // A map with no misspelt key, so that a key's absence can be taken as meant.
  bool is_sound() const { return value_.is_map() && misspelt_.empty(); }

 private:
  Value value_;
  std::vector<std::string_view> misspelt_;  // keys that were suggested, so are not missed as well
};

// Leaves the default in place unless there is a good value.
template <typename Setting, typename Read>
void assign(Setting& setting, const std::optional<Read>& value) {
  if (value) setting = *value;
}

}  // namespace evenkeel::config
