// Each tuned index against the general one, which knows only Value and Bound.
#include <deque>
#include <string>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "matcher/base/random.h"
#include "matcher/pool/pool.h"
#include "matcher/utility/catalog.h"
#include "matcher/utility/general_index.h"

namespace matcher::internal {
namespace {

Waiter DrawWaiter(Side side, uint64_t token, Random& random) {
  Visit visit{{.id = std::to_string(token),
               .side = side,
               .value = 30 * random.Uniform(),
               .location = Location{random.Uniform() / 10, random.Uniform() / 10}},
              token};
  // So that blocks differ in their values, and some are skipped.
  visit.agent.value += static_cast<double>(token % 200) / 4;
  for (int i = 0; i < 7; ++i) visit.agent.features.push_back(static_cast<float>(random.Uniform()));
  return {.visit = OpenVisit(visit), .token = token, .price = 3 * random.Uniform()};
}

std::vector<std::pair<uint64_t, double>> BestIn(const Pool& pool, const Waiter& seeker,
                                                const Shortlist::Rules& rules) {
  Shortlist shortlist;
  shortlist.Reset(seeker, rules);
  pool.Search(shortlist);
  std::vector<std::pair<uint64_t, double>> found;
  for (const Mate& mate : shortlist.Ranked()) found.emplace_back(mate.waiter->token, mate.utility);
  return found;
}

void ExpectTheSameMates(const UtilityPtr& utility, Side side) {
  Random random(1, static_cast<uint64_t>(side));
  Pool tuned(utility->NewIndex());
  Pool general(MakeGeneralIndex(utility));
  std::deque<std::pair<Waiter, Waiter>> twins;
  size_t mates = 0;
  for (uint64_t token = 1; token <= 600; ++token) {
    Waiter drawn = DrawWaiter(side, token, random);
    Waiter twin{.visit = drawn.visit, .token = token, .price = drawn.price};
    twins.emplace_back(std::move(drawn), std::move(twin));
    tuned.Insert(twins.back().first);
    general.Insert(twins.back().second);
    if (auto& [one, other] = twins[random.Below(twins.size())]; one.pooled()) {
      tuned.Remove(one);
      general.Remove(other);
    }
    const Waiter seeker = DrawWaiter(Opposite(side), 1000 + random.Below(200), random);
    const Shortlist::Rules rules{.size = 1 + random.Below(4),
                                 .order = static_cast<Shortlist::Order>(random.Below(3))};
    const auto expected = BestIn(tuned, seeker, rules);
    ASSERT_EQ(BestIn(general, seeker, rules), expected) << "after " << token << " arrivals";
    mates += expected.size();
  }
  EXPECT_GT(mates, 600);
}

TEST(UtilityFunctionTest, ValueHasTheBitsThatTheTunedIndexFindsAndBoundHidesNobody) {
  const std::pair<Utility, Shape> cases[] = {{DotUtility{}, {.dimensions = 7}},
                                             {SurplusUtility{}, {}},
                                             {SurplusUtility{2, 9}, {.locations = true}},
                                             {SurplusUtility{5, 1.2}, {.dimensions = 7}}};
  for (const auto& [utility, shape] : cases) {
    for (const Side side : kSides) ExpectTheSameMates(CompileUtility({utility}, shape), side);
  }
}

}  // namespace
}  // namespace matcher::internal
