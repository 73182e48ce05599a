// What a value's text becomes: the forms that yaml-cpp lacks, and the environment.

#include <cstdlib>

#include "tests/config/loading.hpp"

namespace evenkeel::config {
namespace {

// The text of a value between brackets, or the first problem's cause.
std::string text_of(const std::string& written, bool expand_env = false) {
  const Loaded loaded =
      load({with_routes("{respond: {body: " + written + "}}")}, "/lb.yaml", {expand_env});
  return loaded.settings ? loaded.settings->routes.at(0).respond.value().page->body
                         : loaded.problems.at(0).cause;
}

TEST(Scalars, AQuestionMarkOrAReferenceNeedsNoQuotesBetweenBrackets) {
  for (const char* text : {"/health?full=1&a=?", "?a", "a ? b", "a?", "${A}", "a:${B:-1}?"}) {
    EXPECT_EQ(text_of(text), text);
  }
  EXPECT_EQ(text_of(R"("\x1c", status: 200)"), "\x1c");
}

TEST(Scalars, AnEscapedControlCharacterStandsBesideWhatIsMended) {
  EXPECT_EQ(text_of("/a?b # \\x1f\n"), "/a?b");
  EXPECT_EQ(text_of(R"(/a?\u001c)"), R"(/a?\u001c)");
  EXPECT_EQ(text_of(R"("\x1a\x1b\x1C\u001d\U0000001e\x1f\ud83d\ude00\\x1c")"),
            "\x1a\x1b\x1c\x1d\x1e\x1f😀\\x1c");
}

TEST(Scalars, EscapesAreReadAsJsonAndPythonWriteThem) {
  EXPECT_EQ(text_of(R"("a\ud83d\ude00\uD83D\uDE01b")"), "a😀😁b");
  EXPECT_EQ(text_of(R"("\\ud83d\\ude00")"), R"(\ud83d\ude00)");
  EXPECT_EQ(text_of(R"('\ud83d\ude00')"), R"(\ud83d\ude00)");
  EXPECT_EQ(text_of(R"("\_\u00e9")"), "\u00a0é");
  expect_refused(
      R"({"x-a": "\ud83d\ude00", "bad": 1, "listeners": [":1"], "pools": {a: {backends: []}}})",
      "1:25", "unknown key");
}

TEST(Scalars, WhatCannotBeReadIsToldHowToQuote) {
  expect_refused(with_route(R"(path_regex: "^/\d")"), "1", "single quotes");
  expect_refused(with_route("path_regex: ^/[a-z]+$"), "1:34", "single quotes");
  expect_refused(with_route(R"(host: "\ud83d")"), "1", "both halves");
}

TEST(Environment, ItIsExpandedOnceInsideValuesAndOnlyWhenAsked) {
  // NOLINTBEGIN(concurrency-mt-unsafe): there is one thread
  ::setenv("EVENKEEL_WORD", "a}, b: ${HOME}\n", 1);
  ::setenv("EVENKEEL_EMPTY", "", 1);
  // NOLINTEND(concurrency-mt-unsafe)
  EXPECT_EQ(text_of("<${EVENKEEL_WORD}>", true), "<a}, b: ${HOME}\n>");
  EXPECT_EQ(text_of("'${EVENKEEL_WORD}'"), "${EVENKEEL_WORD}");
  EXPECT_EQ(text_of("a${EVENKEEL_EMPTY}${EVENKEEL_EMPTY:-b}${EVENKEEL_UNSET:-c:-d}", true),
            "abc:-d");
  EXPECT_EQ(text_of("'$${A} $A $1 $'", true), "${A} $A $1 $");
  EXPECT_EQ(text_of("${EVENKEEL_UNSET}", true), R"(the environment has no "EVENKEEL_UNSET")");
  for (const std::string text : {"${", "${}", "${1}", "${A", "${A:?x}", "${A:-${B}"}) {
    EXPECT_EQ(text_of('\'' + text + '\'', true), "cannot expand \"" + text + '"');
  }
  EXPECT_TRUE(
      load({with_top("x-${EVENKEEL_UNSET}: 1 # ${EVENKEEL_UNSET}")}, "/a", {true}).settings);
}

TEST(Environment, ItsDollarSignsNameNoGroups) {
  ::setenv("EVENKEEL_BASE", "/$1$$a", 1);  // NOLINT(concurrency-mt-unsafe): there is one thread
  const Loaded loaded =
      load({with_route("path_regex: (a), rewrite: ${EVENKEEL_BASE}/$1")}, "/a", {true});
  const Template::Piece first = loaded.settings.value().routes.at(0).rewrite.value().pieces.at(0);
  EXPECT_EQ(std::pair(first.text, first.group), std::pair(std::string("/$1$$a/"), 1U));
}

}  // namespace
}  // namespace evenkeel::config
