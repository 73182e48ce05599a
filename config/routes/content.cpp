// `files` and `compress`.

#include <fmt/core.h>
#include <re2/re2.h>

#include <algorithm>
#include <array>
#include <filesystem>

#include "config/routes/reading.hpp"
#include "config/text.hpp"

namespace evenkeel::config {
namespace {

// No segment is empty or starts with a dot.
bool is_servable(std::string_view path) {
  const std::string whole = fmt::format("/{}/", path);
  return whole.find("/.") == std::string::npos && whole.find("//") == std::string::npos &&
         std::ranges::none_of(path, is_control);
}

}  // namespace

std::optional<std::string> read_folder(const Value& value) {
  const auto folder = value.file();
  if (!folder) return std::nullopt;
  std::error_code error;
  if (std::filesystem::is_directory(folder->path, error)) return folder->path;
  value.reject(fmt::format("cannot use the folder {}: {}", folder->path,
                           error ? error.message() : "Not a directory"),
               "create it, and let this user enter it");
  return std::nullopt;
}

std::shared_ptr<const Files> read_files(const Value& value) {
  if (!value) return nullptr;
  const Section section(value, {"root", "index", "fallback", "precompressed", "follow_symlinks"});
  Files files;
  assign(files.root, read_folder(section.require("root", "/srv/www")));
  assign(files.precompressed, section["precompressed"].boolean());
  assign(files.follow_symlinks, section["follow_symlinks"].boolean());
  if (section["index"].is_off()) {
    files.index.clear();
  } else if (const auto index = section["index"].text()) {
    files.index = *index;
    if (!is_servable(*index) || contains_any(*index, "/")) {
      section["index"].invalid("write a file's name such as index.html, or off");
    }
  }
  if (const auto fallback = section["fallback"].text()) {
    files.fallback = fallback->substr(fallback->starts_with('/') ? 1 : 0);
    if (!fallback->starts_with('/') || !is_servable(files.fallback)) {
      section["fallback"].invalid("write the path of a file below the root, such as /index.html");
    }
  }
  return std::make_shared<const Files>(std::move(files));
}

std::optional<Compress> read_compress(const Value& value) {
  static constexpr std::array<std::string_view, 2> encodings{"zstd", "gzip"};
  static const RE2 media_type(R"(\*/\*|[\w.+-]+/[\w.+-]*[\w*][\w.+-]*)", RE2::Latin1);
  if (!value || value.is_off()) return std::nullopt;
  Compress compress;
  if (value.is_on()) return compress;

  const Section section(value, {"encodings", "min_bytes", "types"});
  assign(compress.min_bytes, section["min_bytes"].bytes(0, 1U << 30U, "from 0 to 1GiB"));
  if (section["encodings"]) compress.encodings.clear();
  for (const auto& item : section["encodings"].one_or_more()) {
    if (const auto name = item.one_of(encodings)) compress.encodings.emplace_back(*name);
  }
  if (section["types"]) compress.types.clear();
  for (const auto& item : section["types"].one_or_more()) {
    const auto text = item.text();
    if (!text) continue;
    const std::string type = lower_case(*text);
    if (!RE2::FullMatch(type, media_type))
      item.invalid(R"(write a media type such as text/html or "text/*")");
    if (type == "text/event-stream") item.invalid("remove it: event streams are never compressed");
    compress.types.push_back(type == "*/*" ? "*" : type);
  }
  return compress;
}

}  // namespace evenkeel::config
