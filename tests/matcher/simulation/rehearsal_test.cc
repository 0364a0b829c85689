#include "matcher/simulation/rehearsal.h"

#include <tuple>

#include "matcher/base/random.h"
#include "tests/matcher/simulation/fixture.h"

namespace matcher::test {
namespace {

// Whole numbers, so that arrivals, departures, batches and utilities often tie.
MarketLog CoarseLog(Random& random, size_t rows, uint64_t longest_stay) {
  const auto whole = [&](uint64_t below) { return static_cast<double>(random.Below(below)); };
  MarketLog log;
  for (double time = 3; log.rows.size() < rows; time += random.Below(50) == 0 ? 200 : whole(2)) {
    LogRow& row = log.rows.emplace_back(LogRow{.arrival_time = time});
    if (random.Below(20) != 0) row.stay = whole(longest_stay);
    Agent& agent = row.agent;
    agent.id = absl::StrCat("a", random.Below(2 * rows));
    agent.side = kSides[random.Below(2)];
    agent.value = whole(5) + (agent.side == Side::kBuyer ? 1 : 0);
    agent.features = {static_cast<float>(whole(4) - 1), static_cast<float>(whole(3))};
    agent.location = {40 + whole(4) / 100, -74 + whole(4) / 100};
    if (random.Below(4) == 0) agent.ttl = whole(longest_stay);
    if (random.Below(4) == 0) agent.agent_class = random.Below(2) == 0 ? "van" : "car";
    if (random.Below(8) == 0) agent.accepts = {"van"};
    if (random.Below(8) == 0) agent.excludes = {log.rows[random.Below(log.rows.size())].agent.id};
    if (random.Below(8) == 0) agent.max_distance = 2;
  }
  return log;
}

auto OutcomeOf(const Replayed& replayed) {
  std::vector<std::tuple<double, double, uint32_t>> fates;
  for (const auto& [time, utility, mate] : replayed.fates) fates.emplace_back(time, utility, mate);
  return std::tuple(replayed.rows.begin, replayed.total_utility, replayed.matches,
                    replayed.approximate, fates);
}

TEST(Rehearsal, GivesEveryAgentTheFateThatAMarketDoes) {
  const PriceFunction prices{.base = 0.5, .class_prices = {{"van", 1}}};
  const Policy policies[] = {Greedy{},
                             UtilityThreshold{2, 1},
                             PopulationThreshold{3, 2},
                             Priced{{.buyer = prices, .seller = prices}, -0.5},
                             Batch{1},
                             Batch{7, 1},
                             Batch{90},
                             Batch{1e-17},
                             BatchRandom{0.25, 3},
                             BatchRandom{5, 4}};
  const char* const utilities[] = {"dot", "surplus:0", "surplus:1"};
  size_t matches = 0;
  for (uint64_t seed = 0; seed < 24; ++seed) {
    Random random(seed);
    const MarketLog log = CoarseLog(random, 300, seed % 4 == 0 ? 400 : 12);
    MarketConfig config = ConfigFrom("greedy", utilities[seed % 3]);
    if (seed % 5 == 0) config.default_ttl = 9;
    if (seed % 7 == 0) config.min_utility = 1;
    const Scenario scenario = Scenario::Create(log, {.deadlines_known = seed % 2 == 1}).value();
    const RowRange rows{random.Below(20), 300 - random.Below(2) * 20};
    const std::unique_ptr<Rehearsal> rehearsal = Rehearsal::Create(scenario, rows, config);
    ASSERT_NE(rehearsal, nullptr);
    for (const Policy& policy : policies) {
      MarketConfig played = config;
      played.policy = policy;
      const Replayed replayed = Replay(scenario, rows, played).value();
      ASSERT_EQ(OutcomeOf(rehearsal->Play(policy).value()), OutcomeOf(replayed))
          << "seed " << seed << ", " << Describe(policy);
      matches += replayed.matches;
    }
  }
  EXPECT_GT(matches, 10'000);
}

TEST(Rehearsal, LeavesToAMarketWhatItCannotPlay) {
  const auto can_play = [](const MarketLog& log, const MarketConfig& config,
                           const ScenarioOptions& options = {}) {
    const Scenario scenario = Scenario::Create(log, options).value();
    const auto rehearsal = Rehearsal::Create(scenario, scenario.all(), config);
    return rehearsal != nullptr && rehearsal->Play(config.policy).has_value();
  };
  MarketLog log = LogFrom(absl::StrCat(kHeader, "s,seller,0,9,1\nb,buyer,2,9,5\n"));
  const MarketConfig plain = ConfigFrom("greedy");
  EXPECT_TRUE(can_play(log, plain));
  EXPECT_FALSE(can_play(log, plain, {.sellers_return = true}));
  EXPECT_FALSE(can_play(log, {.utility = ScoresUtility{}}));
  EXPECT_FALSE(can_play(log, {.utility = DotUtility{3}}));
  EXPECT_FALSE(can_play(log, {.utility = plain.utility, .max_waiting = 1}));
  for (const Policy& policy : {Policy{LastCall{1, 0}}, Policy{Adaptive{}}, Policy{Batch{-1}}})
    EXPECT_FALSE(can_play(log, {.utility = plain.utility, .policy = policy}));
  MarketConfig hurried = plain;
  hurried.max_wait = 1;
  EXPECT_FALSE(can_play(log, hurried));
  log.changes.push_back({.time = 1});
  EXPECT_FALSE(can_play(log, plain));
}

}  // namespace
}  // namespace matcher::test
