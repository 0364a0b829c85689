// What the adaptive policy earns on markets composed at random.
#include <algorithm>
#include <cstdlib>
#include <map>
#include <set>
#include <utility>

#include "gtest/gtest.h"
#include "matcher/host.h"
#include "matcher/simulation/summary.h"
#include "tests/markets/contest.h"

namespace matcher::test {
namespace {

struct Shortfall {
  double of_greedy = 0.01;
  double of_best_rule = 0.04;
};

// The markets that miss a goal, each with how far it may fall short. docs/policies.md says why.
const std::map<uint64_t, Shortfall> kKnownMisses = {
    {38, {0.04, 0.04}},   {62, {0.01, 0.13}},    {82, {0.01, 0.11}},  {95, {0.01, 0.07}},
    {127, {0.015, 0.04}}, {131, {0.045, 0.045}}, {152, {0.02, 0.04}}, {165, {0.01, 0.2}},
    {171, {0.01, 0.05}},  {188, {0.06, 0.095}},  {202, {0.01, 0.18}}, {208, {0.01, 0.055}},
    {243, {0.01, 0.29}},  {276, {0.1, 0.1}},     {282, {0.01, 0.14}}, {338, {0.01, 0.06}},
};

using RandomMarketTest = testing::TestWithParam<uint64_t>;

// The policy's constants were not tuned on the numbers that leave 2 when divided by 3.
TEST_P(RandomMarketTest, AdaptiveKeepsUpWithGreedyAndWithTheBestFixedRule) {
  const Contest contest(GetParam());
  SCOPED_TRACE(contest.traits());
  const Shortfall allowed =
      kKnownMisses.contains(GetParam()) ? kKnownMisses.at(GetParam()) : Shortfall{};
  const Earnings adaptive = contest.Play(Adaptive{});
  EXPECT_LE(adaptive.ShortOf(contest.Play(Greedy{})), allowed.of_greedy);
  const Earnings best = contest.BestFixedRule();
  EXPECT_LE(adaptive.ShortOf(best), allowed.of_best_rule) << best.policy;
}

bool Full() { return std::getenv("MATCHER_FULL") != nullptr; }

INSTANTIATE_TEST_SUITE_P(Seeded, RandomMarketTest,
                         testing::Range<uint64_t>(0, Full() ? kFirstWithFormulas : 15));
INSTANTIATE_TEST_SUITE_P(WithFormulas, RandomMarketTest,
                         testing::Range<uint64_t>(kFirstWithFormulas,
                                                  kFirstWithFormulas + (Full() ? 60 : 3)));

// Notes the policy's estimate as of the last arrival.
class WatchedVenue final : public LocalVenue {
 public:
  using LocalVenue::LocalVenue;

  absl::StatusOr<uint64_t> Arrive(size_t row, Agent&& agent, double time,
                                  std::vector<Event>& events) override {
    if (row % 50 == 0) gain = host::LearningOf(market())->gain;
    return LocalVenue::Arrive(row, std::move(agent), time, events);
  }

  std::optional<double> gain;
};

TEST(SelfCheckTest, ItsEstimateIsNearTheGainOverARealGreedyMarket) {
  std::vector<double> errors;
  double highest = 0;
  for (uint64_t number = 0; errors.size() < 15; ++number) {
    RandomMarket market = ComposeMarket(number, 0);
    if (market.config.costs != Costs{}) continue;  // A net utility near 0 makes any ratio wild.
    const Scenario scenario = Scenario::Create(market.log, market.options).value();
    const double greedy = Replay(scenario, scenario.all(), market.config)->total_utility;
    market.config.policy = Adaptive{};
    const MarketConfig config = ConfigForReplay(market.log, market.config);
    WatchedVenue venue(Market::Create(config).value());
    const double gain = Replay(scenario, scenario.all(), config, venue)->total_utility / greedy - 1;
    if (!venue.gain) continue;
    errors.push_back(std::abs(*venue.gain - gain));
    highest = std::max(highest, gain);
  }
  std::ranges::sort(errors);
  EXPECT_GT(highest, 0.15);
  EXPECT_LT(errors[errors.size() / 2], 0.025);
  EXPECT_LT(errors[errors.size() * 4 / 5], 0.06);
}

TEST(AbandonLimitTest, HoldsEachSideToItsLimitOrToGreedysShare) {
  // The first four markets in which waiting costs many more buyers.
  for (const uint64_t number : {6, 9, 24, 28}) {
    const Contest contest(number);
    SCOPED_TRACE(contest.traits());
    const Earnings greedy = contest.Play(Greedy{});
    const Earnings free = contest.Play(Adaptive{});
    ASSERT_GT(free.abandoned.buyer, greedy.abandoned.buyer + 0.05);
    const double halfway = (greedy.abandoned.buyer + free.abandoned.buyer) / 2;
    const Earnings limited = contest.Play(Adaptive{.max_abandoned = {.buyer = halfway}});
    EXPECT_LE(limited.abandoned.buyer, halfway + 0.005);
    EXPECT_GT(limited.net, greedy.net);
    EXPECT_LE(contest.Play(Adaptive{.max_abandoned = {0, 0}}).abandoned.buyer,
              greedy.abandoned.buyer + 0.015);
  }
}

}  // namespace
}  // namespace matcher::test
