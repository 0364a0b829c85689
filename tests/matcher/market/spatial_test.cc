// The spatial index against brute force, while a pool grows, churns and empties.
#include <algorithm>
#include <array>
#include <cfloat>
#include <cmath>
#include <deque>
#include <random>
#include <string>
#include <tuple>
#include <vector>

#include "gtest/gtest.h"
#include "hwy/targets.h"
#include "matcher/pool/geometry.h"
#include "matcher/pool/pool.h"
#include "matcher/pool/spatial/curve.h"
#include "matcher/utility/catalog.h"

namespace matcher::internal {
namespace {

class Dice {
 public:
  double Between(double low, double high) {
    return std::uniform_real_distribution(low, high)(engine_);
  }
  size_t Below(size_t count) { return engine_() % count; }
  double OneOf(std::initializer_list<double> numbers) {
    return numbers.begin()[Below(numbers.size())];
  }

 private:
  std::mt19937_64 engine_{6};
};

Location City(Dice& dice) { return {dice.Between(40.6, 40.9), dice.Between(-74.1, -73.8)}; }
Location Globe(Dice& dice) { return {dice.Between(-90, 90), dice.Between(-180, 180)}; }
Location Poles(Dice& dice) {
  return {dice.OneOf({90, -90, dice.Between(89.99, 90)}), dice.Between(-180, 180)};
}
Location DateLine(Dice& dice) {
  return {dice.Between(-0.1, 0.1),
          dice.OneOf({1, -1}) * dice.OneOf({180, dice.Between(179.9, 180)})};
}
Location Airport(Dice& dice) { return dice.Below(50) == 0 ? City(dice) : Location{40.64, -73.78}; }
Location Grid(Dice& dice) { return {dice.OneOf({-45, 0, 45}), dice.OneOf({-135, 0, 45, 60, 180})}; }

double Zero(Dice&) { return 0; }
double Few(Dice& dice) { return dice.OneOf({0, 0.1, 0.2, 0.3}); }
double Spread(Dice& dice) { return dice.Between(-10, 10); }
double Coarse(Dice& dice) { return 1e16 + 2 * static_cast<double>(dice.Below(8)); }
double Huge(Dice& dice) { return dice.OneOf({DBL_MAX, 1e300, 1, 5e-324}) * dice.OneOf({1, -1}); }

struct World {
  std::string name;
  SurplusUtility utility;
  Location (*place)(Dice&);  // Null for a market without locations.
  double (*value)(Dice&);
  double (*price)(Dice&);
};

void PrintTo(const World& world, std::ostream* out) { *out << world.name; }

class SpatialTest : public testing::TestWithParam<World> {
 protected:
  using Ranking = std::vector<std::tuple<double, uint64_t, double>>;  // -rank, token, utility.

  ~SpatialTest() override { hwy::SetSupportedTargetsForTest(0); }

  Waiter Draw(Side side, uint64_t token) {
    Visit visit{
        .agent = {.id = std::to_string(token), .side = side, .value = GetParam().value(dice_)}};
    if (GetParam().place != nullptr) visit.agent.location = GetParam().place(dice_);
    return {.visit = OpenVisit(visit),
            .token = token,
            .price = GetParam().price(dice_),
            .classes = {.own = has_classes_ ? uint64_t{1} << dice_.Below(4) : 0}};
  }

  void Arrive() {
    // The later tokens are too large for a double.
    const uint64_t token = (uint64_t{1} << 53) - 2000 + everyone_.size();
    waiting_.push_back(&everyone_.emplace_back(Draw(Side::kSeller, token)));
    pool_.Insert(*waiting_.back());
  }

  void Leave(size_t place) {
    pool_.Remove(*waiting_[place]);
    waiting_.erase(waiting_.begin() + static_cast<ptrdiff_t>(place));
  }

  void Move(Waiter& waiter) {
    pool_.Remove(waiter);
    waiter = Draw(Side::kSeller, waiter.token);
    pool_.Insert(waiter);
  }

  Ranking BruteForce(const Waiter& buyer, const Shortlist::Rules& rules) const {
    const auto point = [](const Waiter& waiter) {
      return ToUnitVector(waiter.visit.location().value_or(Location{}));
    };
    const UnitVector from = point(buyer);
    Ranking ranking;
    for (const Waiter* seller : waiting_) {
      const UnitVector to = point(*seller);
      double square = 0;
      for (size_t i = 0; i < 3; ++i) square += (to[i] - from[i]) * (to[i] - from[i]);
      const double km = ArcKm(std::sqrt(square));
      const double utility =
          (buyer.visit.value() - seller->visit.value()) - GetParam().utility.distance_cost * km;
      const double rank = utility - seller->price;
      if (km <= GetParam().utility.max_distance.value_or(kNever) && std::isfinite(utility) &&
          utility > rules.min_utility && rank >= rules.min_rank &&
          buyer.classes.CompatibleWith(seller->classes) &&
          !buyer.visit.Avoids(seller->visit.id())) {
        ranking.emplace_back(-rank, seller->token, utility);
      }
    }
    const auto kept = static_cast<ptrdiff_t>(std::min(ranking.size(), rules.size));
    std::partial_sort(ranking.begin(), ranking.begin() + kept, ranking.end());
    ranking.resize(kept);
    return ranking;
  }

  void Check() {
    hwy::SetSupportedTargetsForTest(targets_[dice_.Below(targets_.size())]);
    Waiter buyer = Draw(Side::kBuyer, 1);
    buyer.classes.accepts = dice_.Below(4) == 0 ? 2 : 0;
    Shortlist::Rules rules{.size = static_cast<size_t>(dice_.OneOf({1, 1, 3, 70})),
                           .min_utility = dice_.OneOf({-kNever, -kNever, -1, 0})};
    Ranking expected = BruteForce(buyer, rules);
    if (!expected.empty() && dice_.Below(8) == 0) {  // The tree cannot know that its best is out.
      Visit picky = *buyer.visit.Unpack();
      picky.agent.excludes = {std::to_string(std::get<1>(expected.front()))};
      buyer.visit = OpenVisit(picky);
      buyer.picky = true;
      expected = BruteForce(buyer, rules);
    }
    if (!expected.empty() && dice_.Below(2) == 0) {  // A bar that a mate only just reaches.
      rules.min_rank = -std::get<0>(expected[dice_.Below(expected.size())]);
      std::erase_if(expected,
                    [&](const auto& mate) { return -std::get<0>(mate) < rules.min_rank; });
    }
    Shortlist shortlist;
    shortlist.Reset(buyer, rules);
    pool_.Search(shortlist);
    Ranking found;
    for (const Mate& mate : shortlist.Ranked())
      found.emplace_back(-mate.rank, mate.waiter->token, mate.utility);
    ASSERT_EQ(found, expected) << waiting_.size() << " waiting";
    searches_with_mates_ += found.empty() ? 0 : 1;
  }

  // Each step is an arrival with this chance, and otherwise a departure; and then a movement.
  void Run(double arrivals, size_t until_size) {
    for (size_t step = 0; waiting_.size() != until_size && !HasFailure(); ++step) {
      if (waiting_.empty() || dice_.Between(0, 1) < arrivals) {
        Arrive();
      } else {
        Leave(dice_.Below(2) * dice_.Below(waiting_.size()));
      }
      if (!waiting_.empty()) Move(*waiting_[dice_.Below(waiting_.size())]);
      if (step % (1 + waiting_.size() / 25) == 0) Check();
    }
  }

  Dice dice_;
  std::vector<int64_t> targets_ = hwy::SupportedAndGeneratedTargets();
  std::deque<Waiter> everyone_;
  std::vector<Waiter*> waiting_;  // Oldest first.
  Pool pool_{
      CompileUtility({GetParam().utility}, {.locations = GetParam().place != nullptr})->NewIndex()};
  size_t searches_with_mates_ = 0;
  bool has_classes_ = true;
};

// Such a pool is a plain list until it is large, or someone has a class.
TEST_P(SpatialTest, AgreesWithBruteForceWhileNobodyHasAClass) {
  has_classes_ = false;
  Run(0.8, 1000);
  Run(0.2, 0);
  Run(0.8, 300);
  has_classes_ = GetParam().name.size() % 2 == 0;
  Run(0.8, 2500);
  Run(0.2, 100);
  EXPECT_GT(searches_with_mates_, 200);
}

TEST_P(SpatialTest, AgreesWithBruteForceUnderChurn) {
  Run(0.8, 5000);  // Enough for three levels of branches.
  Run(0.2, 0);
  Run(0.6, 200);
  EXPECT_GT(searches_with_mates_, 200);
}

TEST_P(SpatialTest, AgreesWithBruteForceInAPoolThatWasIndexedAtOnce) {
  for (const size_t size : {0, 1, 31, 32, 400, 6000}) {
    pool_ = Pool(CompileUtility({GetParam().utility}, {.locations = GetParam().place != nullptr})
                     ->NewIndex());
    waiting_.clear();
    pool_.PutOffIndexing();
    while (waiting_.size() < size + size / 8) Arrive();
    while (waiting_.size() > size) Leave(dice_.Below(waiting_.size()));
    pool_.BuildIndex();
    for (int step = 0; step < 60 && !HasFailure(); ++step) {
      Check();
      Arrive();
      Leave(dice_.Below(waiting_.size()));
    }
    if (size > 1000) continue;
    Run(0.8, size + 100);
    Run(0.2, 0);
  }
  EXPECT_GT(searches_with_mates_, 10);
}

INSTANTIATE_TEST_SUITE_P(Worlds, SpatialTest,
                         testing::Values(World{"Nearest", {4}, City, Zero, Zero},
                                         World{"ValuesAndPrices", {4}, City, Spread, Spread},
                                         World{"Globe", {0.001, 15'000}, Globe, Spread, Few},
                                         World{"Poles", {1}, Poles, Few, Zero},
                                         World{"DateLine", {1, 2}, DateLine, Few, Few},
                                         World{"Airport", {4}, Airport, Zero, Zero},
                                         World{"AirportWithValues", {4}, Airport, Few, Few},
                                         World{"FreeTravelInRange", {0, 5}, City, Zero, Zero},
                                         World{"SameSpotOnly", {5e-324, 0}, Grid, Few, Zero},
                                         World{"RoundedRanks", {1}, City, Coarse, Coarse},
                                         World{"HugeNumbers", {1e300}, Grid, Huge, Huge},
                                         World{"NoLocations", {0}, nullptr, Few, Few}),
                         testing::PrintToStringParamName());

// The index prunes on this. Each formula keeps order by its form, which leaves the seams.
TEST(ArcKmTest, NeverFallsWhereItsFormulaChanges) {
  for (double chord : {0x1p-5, 1.0, 2 - 0x1p-10}) {
    EXPECT_LE(ArcKm(std::nextafter(chord, 0)), ArcKm(chord));
    EXPECT_LE(ArcKm(chord), ArcKm(std::nextafter(chord, 2)));
  }
}

TEST(HilbertCellTest, StepsFromEachSquareToANeighbour) {
  constexpr int kSide = 64;
  std::vector<std::tuple<uint64_t, int, int>> squares;
  for (int u = 0; u < kSide; ++u) {
    for (int v = 0; v < kSide; ++v)
      squares.emplace_back(HilbertCell({1, (2.0 * u + 1) / kSide - 1, (2.0 * v + 1) / kSide - 1}),
                           u, v);
  }
  std::ranges::sort(squares);
  for (size_t i = 1; i < squares.size(); ++i) {
    const auto [cell, u, v] = squares[i];
    ASSERT_EQ(std::abs(u - std::get<1>(squares[i - 1])) + std::abs(v - std::get<2>(squares[i - 1])),
              1);
  }
}

}  // namespace
}  // namespace matcher::internal
