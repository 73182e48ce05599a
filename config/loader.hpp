#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "config/file_contents.hpp"
#include "config/problem.hpp"
#include "config/settings.hpp"

namespace evenkeel::config {

// Either settings, or every problem found, in file order.
struct Loaded {
  std::optional<Settings> settings;
  std::vector<Problem> problems;
  std::vector<Problem> warnings;  // only beside settings
};

// What a file may draw on beyond its own text.
struct Surroundings {
  bool expand_env = false;
  // Called for each file that is included or that a page is made of, and for each listing.
  std::function<FileContents(const std::string& path)> read = read_file;
  // Whether the lists that `backends` names as `file` are read too, and become backends of their
  // pools. The running proxy follows them apart from its settings.
  bool reads_backend_files = true;
};

// Relative paths in the text are taken from the folder of `path`.
Loaded load(const FileContents& contents, const std::string& path,
            const Surroundings& surroundings = {});

}  // namespace evenkeel::config
