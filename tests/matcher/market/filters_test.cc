// Each index that prunes by filters, against a test of every pair, while a large pool churns.
#include <algorithm>
#include <cfloat>
#include <deque>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "hwy/targets.h"
#include "matcher/base/random.h"
#include "matcher/pool/compatibility.h"
#include "matcher/pool/pool.h"
#include "matcher/pool/traits/sieve.h"
#include "matcher/utility/catalog.h"

namespace matcher::internal {
namespace {

struct Crowd {
  std::string name;
  Utility utility;
  Shape shape;
  size_t names;  // Of classes, of tags and of attributes. Many outnumber the bits and columns.
};

void PrintTo(const Crowd& crowd, std::ostream* out) { *out << crowd.name; }

class FiltersTest : public testing::TestWithParam<Crowd> {
 protected:
  ~FiltersTest() override { hwy::SetSupportedTargetsForTest(0); }

  // Low numbers are common, and the highest rare.
  size_t Pick() { return random_.Below(1 + random_.Below(GetParam().names)); }
  std::string Name() { return "n" + std::to_string(Pick()); }
  bool Sometimes() { return random_.Below(rarity_) == 0; }
  template <typename T>
  T OneOf(std::initializer_list<T> items) {
    return items.begin()[random_.Below(items.size())];
  }
  // Some are one number as floats.
  double Number() {
    return OneOf<double>({0, -0.0, 1, 1 + 1e-12, 4.5, -3, -1e-60, 1e300, -DBL_MAX});
  }

  Waiter Draw() {
    Visit visit;
    Agent& agent = visit.agent;
    for (size_t i = 0; i < GetParam().shape.dimensions; ++i)
      agent.features.push_back(static_cast<float>(random_.Normal()));
    if (GetParam().shape.locations || !Sometimes()) {
      const Location centre = OneOf<Location>({{40, -74}, {70, 179.5}, {70, -179.5}, {89.5, 0}});
      agent.location = {centre.latitude + 0.5 * OneOf({1.0, random_.Uniform()}),
                        centre.longitude + OneOf({0.5, -0.5, random_.Uniform() - 0.5})};
      if (Sometimes()) agent.max_distance = OneOf<double>({0, 10, 30, 5000, 1e300});
    }
    while (random_.Below(3) > 0 && rarity_ < kPlain) agent.tags.push_back(Name());
    while (random_.Below(3) > 0 && rarity_ < kPlain) agent.attributes[Name()] = Number();
    while (Sometimes()) agent.required_tags.push_back(Name());
    while (Sometimes()) {
      const auto [min, max] = std::minmax({Number(), Number()});
      agent.ranges[Name()] = {OneOf<std::optional<double>>({min, {}}),
                              OneOf<std::optional<double>>({max, {}})};
    }
    Waiter waiter{.visit = OpenVisit(visit), .token = ++token_, .picky = IsPicky(visit)};
    if (rarity_ < kPlain && !Sometimes()) waiter.classes.own = uint64_t{1} << (63 - Pick());
    while (Sometimes()) waiter.classes.accepts |= uint64_t{1} << (63 - Pick());
    return waiter;
  }

  void Check() {
    hwy::SetSupportedTargetsForTest(targets_[random_.Below(targets_.size())]);
    const size_t rarity = std::exchange(rarity_, 3);
    const Waiter seeker = Draw();
    rarity_ = rarity;
    std::vector<uint64_t> expected;
    for (const Waiter* other : pool_.waiters()) {
      if (ConflictBetween(seeker, *other, 0) == Conflict::kNone) expected.push_back(other->token);
    }
    Shortlist shortlist;
    shortlist.Reset(seeker, {.size = SIZE_MAX, .min_utility = -kNever});
    pool_.Search(shortlist);
    std::vector<uint64_t> found;
    for (const Mate& mate : shortlist.Ranked()) found.push_back(mate.waiter->token);
    shortlist.Reset(seeker, {.min_utility = -kNever});
    pool_.Search(shortlist);
    if (!found.empty()) {
      ASSERT_EQ(shortlist.Unordered().at(0).waiter->token, found.front());
    }
    std::ranges::sort(expected);
    std::ranges::sort(found);
    ASSERT_EQ(found, expected) << pool_.size() << " waiting";
    searches_with_mates_ += found.empty() ? 0 : 1;
  }

  // One in `rarity` has each kind of demand.
  void Churn(size_t rarity, size_t until_size) {
    rarity_ = rarity;
    for (size_t step = 0; pool_.size() != until_size && !HasFailure(); ++step) {
      if (pool_.size() == 0 || (random_.Below(5) > 0) == (pool_.size() < until_size)) {
        pool_.Insert(everyone_.emplace_back(Draw()));
      } else {
        pool_.Remove(const_cast<Waiter&>(pool_.at(random_.Below(pool_.size()))));
      }
      if (step % (1 + pool_.size() / 12) == 0) Check();
    }
  }

  static constexpr size_t kPlain = 1'000'000'000;

  Random random_{3};
  size_t rarity_ = kPlain;
  uint64_t token_ = 0;
  size_t searches_with_mates_ = 0;
  std::vector<int64_t> targets_ = hwy::SupportedAndGeneratedTargets();
  std::deque<Waiter> everyone_;
  Pool pool_{CompileUtility({GetParam().utility}, GetParam().shape)->NewIndex()};
};

TEST_P(FiltersTest, PruningLosesNobody) {
  Churn(kPlain, 600);  // The columns then come to nodes that exist.
  Churn(40, 1200);
  Churn(3, 4500);
  Churn(3, 0);
  Churn(2, 100);  // Columns that were given up serve other names.
  EXPECT_GT(searches_with_mates_, 100);
}

INSTANTIATE_TEST_SUITE_P(
    Indexes, FiltersTest,
    testing::Values(Crowd{"Dot", DotUtility{}, {.dimensions = 5}, 3},
                    Crowd{"DotWithManyNames", DotUtility{}, {.dimensions = 5}, 64},
                    Crowd{"Locations", SurplusUtility{1}, {.locations = true}, 3},
                    Crowd{"LocationsWithManyNames", SurplusUtility{1}, {.locations = true}, 64},
                    Crowd{"Values", SurplusUtility{}, {}, 5},
                    Crowd{"Features", SurplusUtility{1}, {.dimensions = 2}, 5}),
    testing::PrintToStringParamName());

TEST(SieveTest, PassesOnlyThoseWhoMeetEachKindOfFilter) {
  const auto waiter = [](const Agent& agent, ClassBits classes = {}) {
    return Waiter{.visit = OpenVisit(Visit{agent}), .classes = classes, .picky = IsPicky({agent})};
  };
  Sieve sieve;
  sieve.Append(waiter({}, {.own = 4}));
  sieve.Append(waiter({.tags = {"ramp"}}));
  sieve.Append(waiter({.attributes = {{"seats", 4}}}));
  sieve.Append(waiter({.attributes = {{"seats", 8}}}));
  sieve.Append(waiter({.location = Location{10, 10}}));
  sieve.Append(waiter({}, {.accepts = 2}));
  sieve.Append(waiter({.required_tags = {"cash"}}));
  sieve.Append(waiter({.ranges = {{"stars", {.min = 4}}}}));
  sieve.Append(waiter({.location = Location{20, 20}, .max_distance = 5}));
  const auto passing = [&](const Waiter& seeker) {
    Demands demands;
    uint16_t bits = 0;
    if (sieve.FindDemands(seeker, demands)) sieve.Sift(demands, 0, 9, &bits);
    return bits;
  };
  EXPECT_EQ(passing(waiter({})), 0b000011111);
  EXPECT_EQ(passing(waiter({}, {.accepts = 4})), 0b000000001);
  EXPECT_EQ(passing(waiter({.required_tags = {"ramp"}})), 0b000000010);
  EXPECT_EQ(passing(waiter({.ranges = {{"seats", {.min = 5}}}})), 0b000001000);
  EXPECT_EQ(passing(waiter({.ranges = {{"seats", {5, 7}}}})), 0);
  EXPECT_EQ(passing(waiter({.ranges = {{"seats", {-4, 4}}}})), 0b000000100);
  EXPECT_EQ(passing(waiter({.ranges = {{"seats", {5, 8}}}})), 0b000001000);
  EXPECT_EQ(passing(waiter({.ranges = {{"seats", {4, 8}}}})), 0b000001100);
  EXPECT_EQ(passing(waiter({.location = Location{10, 10.01}, .max_distance = 5})), 0b000010000);
  EXPECT_EQ(passing(waiter({}, {.own = 2})), 0b000111111);
  EXPECT_EQ(passing(waiter({.tags = {"cash"}})), 0b001011111);
  EXPECT_EQ(passing(waiter({.attributes = {{"stars", 3}}})), 0b000011111);
  EXPECT_EQ(passing(waiter({.attributes = {{"stars", 4}}})), 0b010011111);
  EXPECT_EQ(passing(waiter({.location = Location{20, 20.01}})), 0b100011111);
}

}  // namespace
}  // namespace matcher::internal
