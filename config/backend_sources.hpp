#pragma once

#include <string>
#include <vector>

#include "config/loader.hpp"

// Lists of backends that come from outside a pool's own lines.
namespace evenkeel::config {

struct BackendFile {
  std::vector<Backend> backends;
  std::vector<Problem> problems;  // with any, the backends do not count
};

// Adds the file's size to `usage`, which has that of the other files.
BackendFile read_backend_file(const BackendSource& source, const FileContents& contents,
                              bool expand_env, Usage& usage);

// Appends what a source lists, with the source's defaults. Where an identity is taken already,
// as while a backend moves from one list to another, the first stays.
void add_listed_backends(std::vector<Backend>& backends, const BackendSource& source,
                         const std::vector<Backend>& listed);

// Replaces each pool's sources that are files with the backends in them.
void add_backends_of_files(Settings& settings, const Surroundings& surroundings,
                           Problems& problems);

// Why the pool's ring would be too large with these backends; empty if it would not.
std::string excess_of_ring(const Pool& pool, const std::vector<Backend>& backends);

// As the log, the status and the metrics call them.
std::string_view name_of(BackendSource::Kind kind);
std::string name_of(const BackendSource::Id& id);

}  // namespace evenkeel::config
