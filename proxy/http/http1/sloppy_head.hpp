#pragma once

#include <string>
#include <string_view>

// Response heads that the parser does not take as they are. None of this is on the usual path.
namespace evenkeel::proxy::http1 {

struct Tidied {
  std::string_view text;  // this thread's, until the next call
  bool is_doubtful;       // its sender cannot be trusted to know where a message ends
};

// Writes a whole head again in the strict form, where curl and browsers agree on what it means
// (RFC 9112, 2.2, 4, 5 and 6.3). What they do not agree on is left for the parser to refuse.
Tidied tidy(std::string_view head);

// For the log: what is wrong with a head that was refused, and on which line.
std::string explain_refusal(std::string_view input, std::size_t limit);

// The line as it is safe to log: in quotes, cut short, and with nothing but plain ASCII.
std::string quote_line(std::string_view text);

}  // namespace evenkeel::proxy::http1
