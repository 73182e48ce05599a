#include "proxy/routing/pattern_set.hpp"

#include <gtest/gtest.h>

#include <deque>

namespace evenkeel::proxy {
namespace {

TEST(PatternSet, ItFindsTheSamePatternsInAShortTextAndALongOne) {
  std::deque<RE2> patterns;
  PatternSet set;
  for (const char* text : {"^/a", R"(\.css$)", "/b/", "/[a-f].{3}$", "^/a.*s$", "^/x|y$"}) {
    const int number = set.add(patterns.emplace_back(text));
    EXPECT_EQ(set.add(patterns.back()), number);
  }
  set.compile();
  for (const std::size_t size : {std::size_t{1}, 2 * PatternSet::long_text}) {
    const std::string middle(size, '-');
    EXPECT_EQ(*set.match("/a" + middle + "/b/.css"), (io::BlockVector<int>{0, 1, 2, 4}));
    EXPECT_EQ(*set.match("/x" + middle + "/face"), (io::BlockVector<int>{3, 5}));
    EXPECT_TRUE(set.match('/' + middle)->empty());
  }
}

}  // namespace
}  // namespace evenkeel::proxy
