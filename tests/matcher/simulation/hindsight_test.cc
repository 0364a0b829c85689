#include "matcher/simulation/hindsight.h"

#include <algorithm>

#include "matcher/base/random.h"
#include "tests/matcher/market/oracle/brute_force.h"
#include "tests/matcher/simulation/fixture.h"

namespace matcher::test {
namespace {

// Whole numbers, so that sums are exact and many arrivals fall on a deadline.
MarketLog SmallRandomLog(uint64_t seed) {
  Random random(seed);
  const auto below = [&](size_t count) { return static_cast<float>(random.Below(count)); };
  MarketLog log;
  double time = 0;
  for (int row = 0; row < 14; ++row) {
    Agent agent{.id = absl::StrCat(row),
                .side = kSides[random.Below(2)],
                .features = {below(9) - 3, below(9) - 3},
                .agent_class = random.Below(2) == 0 ? "car" : "van"};
    if (random.Below(4) == 0) agent.accepts = {"car"};
    if (random.Below(4) == 0) agent.excludes = {absl::StrCat(row + 1)};
    if (random.Below(4) == 0) agent.ttl = below(5);
    time += below(3);
    log.rows.push_back({.agent = agent, .arrival_time = time, .stay = below(9)});
  }
  return log;
}

bool Accepts(const Agent& agent, const Agent& other) {
  return (agent.accepts.empty() || agent.accepts[0] == other.agent_class) &&
         (agent.excludes.empty() || agent.excludes[0] != other.id);
}

double Weight(const LogRow& first, const LogRow& second, double min_utility) {
  const Agent& a = first.agent;
  const Agent& b = second.agent;
  const double deadline = first.arrival_time + std::min(first.stay, a.ttl.value_or(kNever));
  const double dot = a.features[0] * b.features[0] + a.features[1] * b.features[1];
  const bool possible = second.arrival_time < deadline && Accepts(a, b) && Accepts(b, a);
  return possible && dot > min_utility ? dot : 0;
}

double BruteForce(const MarketLog& log, RowRange rows, double min_utility) {
  Weights weights;
  for (size_t buyer = rows.begin; buyer < rows.end; ++buyer) {
    if (log.rows[buyer].agent.side != Side::kBuyer) continue;
    weights.emplace_back();
    for (size_t seller = rows.begin; seller < rows.end; ++seller) {
      if (log.rows[seller].agent.side != Side::kSeller) continue;
      weights.back().push_back(Weight(log.rows[std::min(buyer, seller)],
                                      log.rows[std::max(buyer, seller)], min_utility));
    }
  }
  return HeaviestMatching(weights);
}

MarketLog SmallTimedLog(uint64_t seed) {
  MarketLog log = SmallRandomLog(seed);
  Random random(seed, 1);
  for (LogRow& row : log.rows) {
    // Each is off the others' grid, so that no two things happen at once.
    row.arrival_time += 0.001 * static_cast<double>(&row - log.rows.data());
    row.stay = 1 + 12 * random.Uniform();
    row.agent.ready_time = row.arrival_time + 8 * random.Uniform() - 2;
    if (row.agent.ttl) row.agent.ttl = 6 * random.Uniform();
    if (random.Below(2) == 0)
      row.agent.latest_start_time = *row.agent.ready_time + 2 + 6 * random.Uniform();
  }
  return log;
}

// With a lookahead of 2 and a travel time of 1.5. A pair gains `per_second` as its buyer waits.
double TimedWeight(const LogRow& buyer, const LogRow& seller, double per_second) {
  const auto active = [](const LogRow& row) {
    return std::max(row.arrival_time, row.agent.ready_time.value_or(0) - 2);
  };
  const double from = std::max(active(buyer), active(seller));
  double until = kNever;
  double latest = kNever;
  for (const LogRow* row : {&buyer, &seller}) {
    until = std::min(
        {until, row->arrival_time + row->stay, active(*row) + row->agent.ttl.value_or(kNever)});
    latest = std::min(latest, row->agent.latest_start_time.value_or(kNever));
  }
  const Agent& a = buyer.agent;
  const Agent& b = seller.agent;
  const double start =
      std::max(a.ready_time.value_or(0), std::max(from, b.ready_time.value_or(0)) + 1.5);
  if (from >= until || start > latest || !Accepts(a, b) || !Accepts(b, a)) return 0;
  return std::max(0.0, a.features[0] * b.features[0] + a.features[1] * b.features[1] +
                           per_second * (std::min(until, latest - 1.5) - active(buyer)));
}

double TimedBruteForce(const MarketLog& log, double per_second) {
  Weights weights;
  for (const LogRow& buyer : log.rows) {
    if (buyer.agent.side != Side::kBuyer) continue;
    weights.emplace_back();
    for (const LogRow& seller : log.rows) {
      if (seller.agent.side == Side::kSeller)
        weights.back().push_back(TimedWeight(buyer, seller, per_second));
    }
  }
  return HeaviestMatching(weights);
}

TEST(Hindsight, IsExactWithReadyTimesAndABoundWhereAFormulaReadsTheTime) {
  double sum = 0;
  for (uint64_t seed = 0; seed < 200; ++seed) {
    const MarketLog log = SmallTimedLog(seed);
    const Scenario scenario = Scenario::Create(log, {}).value();
    MarketConfig config{.utility = DotUtility{}, .travel_time = "1.5", .lookahead = 2};
    const Hindsight optimum = FindHindsight(scenario, scenario.all(), config).value();
    ASSERT_NEAR(optimum.utility, TimedBruteForce(log, 0), 1e-9) << "seed " << seed;
    EXPECT_TRUE(optimum.exact);
    sum += optimum.utility;

    config.utility = FormulaUtility{"dot + 0.5 * buyer.waited"};
    const Hindsight bound = FindHindsight(scenario, scenario.all(), config).value();
    ASSERT_GE(bound.utility, TimedBruteForce(log, 0.5) - 1e-9) << "seed " << seed;
    EXPECT_FALSE(bound.exact);
  }
  EXPECT_GT(sum, 1000);
}

TEST(Hindsight, EqualsBruteForce) {
  double sum = 0;
  for (uint64_t seed = 0; seed < 300; ++seed) {
    const MarketLog log = SmallRandomLog(seed);
    const Scenario scenario =
        Scenario::Create(log, {.deadlines_known = seed % 2 == 0, .seed = 1}).value();
    const MarketConfig config{.utility = DotUtility{},
                              .min_utility = 4 * static_cast<double>(seed % 3) - 4};
    for (RowRange rows : {scenario.all(), RowRange{3, 12}}) {
      const double expected = BruteForce(log, rows, config.min_utility);
      ASSERT_EQ(FindHindsight(scenario, rows, config).value().utility, expected) << "seed " << seed;
      for (size_t max_pairs : {1, 4})
        ASSERT_GE(FindHindsight(scenario, rows, config, max_pairs).value().utility, expected - 1e-9)
            << "seed " << seed;
      sum += expected;
    }
  }
  EXPECT_GT(sum, 3000);
}

TEST(Hindsight, NoPolicyEarnsMore) {
  for (uint64_t seed = 0; seed < 100; ++seed) {
    const MarketLog log = SmallRandomLog(seed);
    const double optimum = BruteForce(log, {0, log.rows.size()}, 0);
    for (const char* policy :
         {"greedy", "population:2", "utility:4", "batch:2", "batch-random:2", "last-call:12,0"}) {
      EXPECT_LE(Play(log, ConfigFrom(policy, "dot"), /*deadlines_known=*/true).total_utility,
                optimum)
          << policy << ", seed " << seed;
    }
  }
}

TEST(Hindsight, UsesGivenScoresAndBeyondALimitOnPairsGivesABound) {
  const MarketLog log =
      LogFrom("id,side,arrival_time\ns,seller,0\na,buyer,1\nb,buyer,2\nt,seller,3\n",
              "a,s,5\na,t,4\nb,s,3\n");
  const Scenario scenario = Scenario::Create(log, {}).value();
  const MarketConfig config = ConfigFrom("greedy", "scores");
  const Hindsight optimum =
      FindHindsight(scenario, scenario.all(), config, /*max_pairs=*/3).value();
  EXPECT_EQ(optimum.utility, 7);
  EXPECT_TRUE(optimum.exact);
  const Hindsight bound = FindHindsight(scenario, scenario.all(), config, /*max_pairs=*/1).value();
  EXPECT_GE(bound.utility, 7);
  EXPECT_FALSE(bound.exact);
}

}  // namespace
}  // namespace matcher::test
