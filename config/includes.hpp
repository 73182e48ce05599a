#pragma once

#include <deque>
#include <map>

#include "config/loader.hpp"
#include "config/values/value.hpp"

namespace evenkeel::config {

// The main file's tree, with the listeners, routes and pools of the files that it includes added
// to its own. So everything that reads a configuration sees one tree.
class MergedTree {
 public:
  // `path` is the main file's. Throws FatalProblem.
  MergedTree(const Node& main, const std::string& path, const Origin& origin,
             const Surroundings& surroundings, Usage& usage);

  // False if a file could not be read, so that what it holds would only be missed.
  bool is_whole() const { return is_whole_; }
  const Node& root() const { return root_; }

 private:
  struct File {
    std::shared_ptr<const std::string> path;
    FileContents contents;
  };

  std::vector<File> read_files(const Value& include, const std::string& main_path);
  std::vector<std::string> paths_matching(const Value& item, const std::string& pattern);
  void add(const File& file, Usage& usage);
  void merge(const Node::Entry& entry);

  const Origin& origin_;
  const Surroundings& surroundings_;
  Node root_;
  std::deque<Document> documents_;
  std::map<std::string_view, Node> merged_;  // by top-level key
  std::map<std::string_view, Position> pools_;
  bool is_whole_ = true;
};

}  // namespace evenkeel::config
