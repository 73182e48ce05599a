#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "proxy/io/arena.hpp"

// Servers disagree on what some paths and hosts mean. An access rule must hold for them all.
namespace evenkeel::proxy {

// Appends the text, with each %XX as its byte.
void decode_escapes(std::string_view text, std::string& into);

// What servers may take a path for, other than itself: with its escapes decoded once or twice, with
// a backslash for a slash, with each segment cut at its `;`, and with the whole cut at a decoded
// `?`, `#` or NUL. Most paths have none. They are not normalised. Nothing if they would come to
// over 256 KiB, as only a path built to waste time does.
std::optional<io::BlockVector<std::string_view>> other_normalisations(std::string_view path,
                                                                      io::Arena& arena);

bool has_other_normalisations(std::string_view normal_path);

// The same for a path as it was sent, which is the first of them. Slashes may also be merged and
// dots resolved, and all these steps come in any order. Nothing if there are over 512.
std::optional<std::vector<std::string>> all_normalisations(std::string_view path);

// Whether any server would find a `.` or a `..` in the path.
bool may_climb(std::string_view path);

// Whether a host in its plain form is a name or an address in the one way to write it.
bool is_plainly_spelt(std::string_view host);

}  // namespace evenkeel::proxy
