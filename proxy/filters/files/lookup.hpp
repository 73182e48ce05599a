#pragma once

#include <array>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "config/route.hpp"
#include "proxy/offload/file_reader.hpp"

namespace evenkeel::proxy {

struct Precompressed {
  std::string_view coding;
  std::string_view suffix;
};

// What a request is looking for.
struct FileQuery {
  std::string path;  // from file_path_of()
  bool may_use_index = false;
  std::array<const Precompressed*, 3> variants{};  // that the client takes, the best first
};

struct FoundFile {
  int error = 0;  // ENOENT for all that is not to be served; EAGAIN if the disk must be asked
  std::shared_ptr<offload::OpenFile> file;
  std::string_view type;    // a literal
  std::string_view coding;  // a literal; empty unless it is precompressed
  bool is_index = false;
};

// Decoded, and without the first slash. Nothing for a path that may not be served: one with a
// hidden name in it, or an escaped slash or NUL.
std::optional<std::string> file_path_of(std::string_view normal_path);

// The folder of a `files`. Its path is resolved anew for requests, so it may be a link that moves.
class FileRoot {
 public:
  explicit FileRoot(std::shared_ptr<const config::Files> settings);

  // From the kernel's caches alone. `turn` is the time of the loop's turn.
  FoundFile find_cached(const FileQuery& query, Time turn) const;
  FoundFile find(const FileQuery& query) const;  // may block
  std::uint64_t source() const { return source_; }

 private:
  struct Folder {
    int descriptor;
    bool may_block;
  };

  FoundFile find_in(const Folder& root, const FileQuery& query) const;
  FoundFile open_variant(const Folder& root, const std::string& path, const FileQuery& query) const;
  FoundFile open_regular(const Folder& root, const std::string& path) const;
  Descriptor open_below(const Folder& root, const std::string& path) const;

  std::shared_ptr<const config::Files> settings_;
  std::uint64_t source_;
  bool is_local_;
};

}  // namespace evenkeel::proxy
