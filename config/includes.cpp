#include "config/includes.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>
#include <set>
#include <utility>

#include "config/text.hpp"

namespace evenkeel::config {
namespace {

constexpr std::size_t max_included_files = 4096;
constexpr std::string_view wildcards = "*?[";

// The folder that a relative pattern starts at is no part of the pattern.
std::string escape_wildcards(std::string_view folder) {
  std::string escaped;
  for (const char c : folder) {
    if (c == '\\' || wildcards.find(c) != std::string_view::npos) escaped += '\\';
    escaped += c;
  }
  return escaped;
}

std::string normal_path(const std::string& path) {
  return std::filesystem::path(path).lexically_normal();
}

}  // namespace

MergedTree::MergedTree(const Node& main, const std::string& path, const Origin& origin,
                       const Surroundings& surroundings, Usage& usage)
    : origin_(origin), surroundings_(surroundings), root_(main) {
  const Value top(origin, &main, {}, main.position);
  const auto files = read_files(top.find("include"), path);
  if (!is_whole_ || files.empty()) return;
  if (const Value pools = top.find("pools"); pools.is_map()) {
    for (const Value& pool : pools.entries()) pools_.emplace(pool.name(), pool.key().position());
  }
  for (const File& file : files) add(file, usage);
}

std::vector<MergedTree::File> MergedTree::read_files(const Value& include,
                                                     const std::string& main_path) {
  std::set seen{normal_path(origin_.folder + main_path.substr(main_path.rfind('/') + 1))};
  std::vector<File> files;
  std::size_t bytes = 0;
  for (const Value& item : include.is_list() ? include.items() : include.one_or_more()) {
    const auto reference = item.file();
    is_whole_ = is_whole_ && reference;
    if (!reference) continue;
    const bool is_pattern = contains_any(*item.text(), wildcards);
    for (const auto& path :
         is_pattern ? paths_matching(item, reference->path) : std::vector{reference->path}) {
      if (!seen.insert(normal_path(path)).second) continue;
      if (seen.size() > max_included_files + 1) {
        throw FatalProblem{
            {item.position(), "more than the limit of 4096 included files", "merge some of them"}};
      }
      File file{std::make_shared<const std::string>(path), surroundings_.read(path)};
      if (is_pattern && is_missing(file.contents)) continue;  // just deleted, or a dangling link
      if (!file.contents.error.empty()) {
        item.reject(fmt::format("cannot read {}: {}", path, file.contents.error),
                    advice_on(path, file.contents));
        is_whole_ = false;
      }
      bytes += file.contents.bytes.size();
      files.push_back(std::move(file));
      if (bytes > max_file_bytes) return files;  // which `add` refuses
    }
  }
  return files;
}

std::vector<std::string> MergedTree::paths_matching(const Value& item, const std::string& pattern) {
  const std::size_t folder_size = item.text()->starts_with('/') ? 0 : origin_.folder.size();
  const FileContents listing = surroundings_.read(
      listing_of(escape_wildcards(pattern.substr(0, folder_size)) + pattern.substr(folder_size)));
  if (!listing.error.empty()) {
    item.reject(fmt::format("cannot read {}: {}", pattern, listing.error),
                "give this user permission to enter and to list its folders");
    is_whole_ = false;
  }
  std::vector<std::string> paths;
  for (std::size_t at = 0; at < listing.bytes.size(); at += paths.back().size() + 1) {
    paths.emplace_back(&listing.bytes[at]);
  }
  return paths;
}

// A file of no bytes is what a failed `command > file` leaves, so it must not remove any routes.
void MergedTree::add(const File& file, Usage& usage) {
  if (file.contents.bytes.empty()) {
    const Position start{.file = file.path};
    throw FatalProblem{{start, "the file is empty",
                        "write {} or a comment in it if it is to hold nothing, or delete it"}};
  }
  const Node* root = documents_
                         .emplace_back(file.contents.bytes, file.path, origin_.expands_environment,
                                       usage, origin_.problems)
                         .root();
  if (root == nullptr) return;
  const Section section({origin_, root, {}, root->position}, {"listeners", "routes", "pools"},
                        Section::Extensions::ignored_in_included_file);
  section["listeners"].items();
  section["routes"].items();
  section["pools"].entries();
  for (const Node::Entry& entry : root->entries) {
    const std::string& key = entry.key->text;
    const bool is_list = key == "listeners" || key == "routes";
    if (is_list ? section[key].is_list() : key == "pools" && section[key].is_map()) merge(entry);
  }
}

void MergedTree::merge(const Node::Entry& entry) {
  const auto [found, is_new] = merged_.try_emplace(entry.key->text);
  Node& merged = found->second;
  if (is_new) {
    const auto own = std::ranges::find_if(
        root_.entries, [&](const Node::Entry& each) { return each.key->text == entry.key->text; });
    if (own == root_.entries.end()) {
      merged = {entry.value->kind, entry.value->position};
      root_.entries.push_back({entry.key, &merged});
    } else {
      merged = *std::exchange(own->value, &merged);
    }
  }
  merged.items.insert(merged.items.end(), entry.value->items.begin(), entry.value->items.end());
  for (const Node::Entry& pool : entry.value->entries) {
    const Position& here = pool.key->position;
    if (const auto [first, is_first] = pools_.emplace(pool.key->text, here); is_first) {
      merged.entries.push_back(pool);
    } else {
      origin_.problems.add(
          here, fmt::format("duplicate pool {}", quote(pool.key->text)),
          fmt::format("it is also on {}: rename one", line_of(first->second, here)));
    }
  }
}

}  // namespace evenkeel::config
