#include <gtest/gtest.h>

#include <cctype>

#include "proxy/http/field_block.hpp"
#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy::http {
namespace {

TEST(FieldKinds, AKnownNameDiffersFromItselfInCaseAlone) {
  for (const std::string_view known :
       {"te", "host", "forwarded", "connection", "content-length", "x-forwarded-host",
        "transfer-encoding", "proxy-authorization"}) {
    const FieldKind kind = kind_of(known);
    ASSERT_NE(kind, FieldKind::other) << known;
    EXPECT_NE(kind_of(std::string(known) + "s"), kind);
    for (std::size_t at = 0; at < known.size(); ++at) {
      for (int code = 0; code <= 0xff; ++code) {
        std::string name(known);
        name[at] = static_cast<char>(code);
        EXPECT_EQ(kind_of(name) == kind, same_ignoring_case(name, known)) << name;
      }
    }
  }
}

TEST(Case, OnlyThatOfAsciiLettersIsIgnoredInAnyPosition) {
  for (const std::size_t position : {0U, 7U, 10U}) {
    std::string left = "Hello-World";
    std::string right = "hELLO-wORLD";
    for (int one = 0; one < 256; ++one) {
      for (int other = 0; other < 256; ++other) {
        left[position] = static_cast<char>(one);
        right[position] = static_cast<char>(other);
        ASSERT_EQ(same_ignoring_case(left, right), std::tolower(one) == std::tolower(other));
      }
    }
  }
}

TEST(FieldKinds, EveryForwardedFieldIsKnown) {
  EXPECT_EQ(kind_of("X-FORWARDED-"), FieldKind::forwarded_other);
  EXPECT_EQ(kind_of("X-Forwarded-Client-Cert"), FieldKind::forwarded_other);
  EXPECT_EQ(kind_of("X-Forwarded"), FieldKind::other);
}

TEST(FieldBlock, GivesItsSectionsInTurnAndCountsThemAsHttp1Would) {
  FieldBlock block;
  block.add(":status", "103");
  block.add("link", "");
  block.end_section();
  block.add(":status", "200");
  EXPECT_EQ(block.size(),
            std::string_view(":status: 103\r\nlink: \r\n\r\n:status: 200\r\n").size());

  Fields fields;
  block.view_in(fields);
  ASSERT_EQ(fields.size(), 2U);
  EXPECT_EQ(fields[1].name, "link");
  EXPECT_EQ(fields[1].value, "");

  block.drop_section();
  block.view_in(fields);
  ASSERT_EQ(fields.size(), 1U);
  EXPECT_EQ(fields[0].value, "200");
  EXPECT_EQ(block.size(), std::string_view(":status: 200\r\n").size());
}

}  // namespace
}  // namespace evenkeel::proxy::http
