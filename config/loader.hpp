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
  // Called once for each file that `error_pages` and `respond` name.
  std::function<FileContents(const std::string& path)> read_page = read_file;
};

// Relative paths in the text are taken from the folder of `path`.
Loaded load(const FileContents& contents, const std::string& path,
            const Surroundings& surroundings = {});

}  // namespace evenkeel::config
