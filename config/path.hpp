#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace evenkeel::config {

// The form in which routes compare paths: escapes of unreserved characters decoded, other escapes
// in upper case (so %2F is no separator), repeated slashes merged, and dot segments resolved
// (RFC 3986, 6.2.2); spaces, stray percent signs and bytes beyond ASCII are escaped. `path` starts
// with a slash and has no query. Returns `path` itself when it is already normal, else a view of
// `scratch`.
std::string_view normalise_path(std::string_view path, std::string& scratch);

// Appends the text with its escapes as above, and its slashes and dots as they are.
void normalise_escapes(std::string_view text, std::string& out);

// The byte of the %XX that the text starts with, if it does.
std::optional<char> leading_escape(std::string_view text);

// Whether a segment is `.` or `..`, as it stands.
bool has_dot_segment(std::string_view path);

}  // namespace evenkeel::config
