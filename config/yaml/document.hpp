#pragma once

#include <deque>
#include <string>
#include <string_view>
#include <vector>

#include "config/problem.hpp"

namespace evenkeel::config {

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
  // Throws FatalProblem if there is no tree to be had.
  Document(std::string_view bytes, bool expands_environment, Problems& problems);
  Document(const Document&) = delete;
  Document& operator=(const Document&) = delete;

  const Node& root() const { return *root_; }

 private:
  std::deque<Node> nodes_;
  const Node* root_ = nullptr;
};

}  // namespace evenkeel::config
