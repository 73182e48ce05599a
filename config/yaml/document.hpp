#pragma once

#include <deque>
#include <string>
#include <string_view>
#include <vector>

#include "config/problem.hpp"

namespace evenkeel::config {

struct Usage;

struct Node {
  enum class Kind { null, scalar, list, map };
  struct Entry {
    const Node* key;  // a scalar
    const Node* value;
  };

  Kind kind = Kind::null;
  Position position;
  bool anchored = false;
  std::string text;
  std::vector<std::size_t> plain_dollars;  // where the text has a `$` from the environment; sorted
  std::vector<const Node*> items;
  std::vector<Entry> entries;  // distinct keys, with `<<` merged in
};

// The one YAML document of a file. An alias shares its anchor's node; there are no cycles, and a
// walk of the whole tree stays within config/yaml/limits.hpp.
class Document {
 public:
  // `file` is what its positions name. Adds its size to `usage`. Throws FatalProblem if the text
  // cannot be parsed, or the sum is over a limit.
  Document(std::string_view bytes, const std::shared_ptr<const std::string>& file,
           bool expands_environment, Usage& usage, Problems& problems);
  Document(const Document&) = delete;
  Document& operator=(const Document&) = delete;

  // Null if there is nothing but comments.
  const Node* root() const { return root_; }

 private:
  void parse(std::string_view bytes, bool expands_environment, Usage& usage, Problems& problems);

  std::deque<Node> nodes_;
  const Node* root_ = nullptr;
};

}  // namespace evenkeel::config
