// The assignment solver, and the batches built on it.
#include "matcher/policy/batch/assignment.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>
#include <string>
#include <vector>

#include "matcher/base/random.h"
#include "matcher/engine/engine.h"
#include "matcher/policy/batch/batch.h"
#include "tests/matcher/market/oracle/brute_force.h"
#include "tests/matcher/market/oracle/fixture.h"
#include "tests/matcher/market/oracle/instruction_sets.h"
#include "tests/matcher/market/oracle/naive_pairs.h"
#include "tests/matcher/market/oracle/scenarios.h"

namespace matcher::test {
namespace {

using internal::Assign;
using internal::Assignment;
using internal::BatchLimits;
using internal::BatchResult;
using internal::BipartiteGraph;

constexpr size_t kWeightKinds = 4;

// Spread out, full of ties, of wildly different sizes, or with the same columns best for all.
Weights DrawWeights(Random& random, size_t rows, size_t columns, size_t kind, double density) {
  Weights weights(rows, std::vector<double>(columns));
  for (size_t row = 0; row < rows; ++row) {
    for (size_t column = 0; column < columns; ++column) {
      const double draws[kWeightKinds] = {random.Uniform(), std::ceil(3 * random.Uniform()),
                                          std::exp(30 * random.Normal()),
                                          0.1 * static_cast<double>((row + 1) * (column + 1))};
      if (random.Uniform() < density) weights[row][column] = draws[kind];
    }
  }
  return weights;
}

BipartiteGraph GraphOf(const Weights& weights) {
  BipartiteGraph graph(weights.empty() ? 0 : weights.front().size());
  for (const std::vector<double>& row : weights) {
    for (size_t column = 0; column < row.size(); ++column) {
      if (row[column] > 0) graph.AddEdge(column, row[column]);
    }
    graph.EndRow();
  }
  return graph;
}

void ExpectMatching(const BipartiteGraph& graph, const Assignment& result) {
  ASSERT_EQ(result.row_edges.size(), graph.row_count());
  std::set<uint32_t> columns;
  double total = 0;
  for (size_t row = 0; row < graph.row_count(); ++row) {
    const size_t edge = result.row_edges[row];
    if (edge == internal::kNoEdge) continue;
    ASSERT_TRUE(graph.row_starts[row] <= edge && edge < graph.row_starts[row + 1]);
    ASSERT_TRUE(columns.insert(graph.columns[edge]).second);
    total += graph.weights[edge];
  }
  EXPECT_EQ(result.total_weight, total);
}

// By duality, no matching outweighs duals that cover every edge.
double CertifiedOptimum(const Weights& weights) {
  const BipartiteGraph graph = GraphOf(weights);
  const Assignment result = Assign(graph);
  ExpectMatching(graph, result);
  EXPECT_TRUE(result.exact);
  double dual_total = 0;
  double shortfall = 0;
  for (const std::vector<double>& duals : {result.row_duals, result.column_duals}) {
    EXPECT_TRUE(std::ranges::all_of(duals, [](double dual) { return dual >= 0; }));
    dual_total = std::accumulate(duals.begin(), duals.end(), dual_total);
  }
  for (size_t row = 0; row < graph.row_count(); ++row) {
    for (size_t column = 0; column < graph.column_count; ++column) {
      shortfall = std::max(
          shortfall, weights[row][column] - result.row_duals[row] - result.column_duals[column]);
    }
  }
  EXPECT_LE(shortfall, 1e-13 * result.total_weight);
  EXPECT_NEAR(dual_total, result.total_weight, 1e-12 * result.total_weight);
  return result.total_weight;
}

TEST(AssignmentTest, SmallProblemsEqualBruteForce) {
  for (uint64_t seed = 0; seed < 2000; ++seed) {
    Random random(seed);
    const size_t rows = random.Below(10);
    const size_t columns = random.Below(9);
    const Weights weights =
        DrawWeights(random, rows, columns, seed % kWeightKinds, random.Uniform());
    const double best = HeaviestMatching(weights);
    ASSERT_NEAR(CertifiedOptimum(weights), best, 1e-12 * best) << "seed " << seed;
  }
}

TEST(AssignmentTest, LargeProblemsCarryTheirProof) {
  Random random(1);
  for (size_t kind = 0; kind < kWeightKinds; ++kind) {
    for (double density : {0.02, 1.0}) {
      EXPECT_GT(CertifiedOptimum(DrawWeights(random, 150, 220, kind, density)), 0);
      EXPECT_GT(CertifiedOptimum(DrawWeights(random, 220, 150, kind, density)), 0);
    }
  }
}

TEST(AssignmentTest, OutOfBudgetItStillMatchesAndSaysSo) {
  Random random(2);
  const Weights weights = DrawWeights(random, 200, 200, 0, 1);
  const BipartiteGraph graph = GraphOf(weights);
  const Assignment result = Assign(graph, /*edge_budget=*/0);
  ExpectMatching(graph, result);
  EXPECT_FALSE(result.exact);
  EXPECT_GT(result.total_weight, 0.9 * CertifiedOptimum(weights));
}

// 400 agents who wait for a batch.
class BatchTest : public testing::TestWithParam<Scenario> {
 protected:
  static constexpr double kFloor = 0.25;

  BatchTest() {
    CommandSource source(GetParam(), {.crowd = 400});
    std::vector<Event> events;
    for (size_t i = 0; i < 400; ++i) {
      Agent agent = std::get<Agent>(source.Next().what);
      agent.ttl.reset();
      EXPECT_TRUE(engine_.Arrive(Agent(agent), 0, events).ok());
      source.Observe({events.back()});
    }
  }

  static double Weight(const Visit& buyer, const Visit& seller) {
    const auto utility = PairUtility(GetParam().utility, buyer.agent, seller.agent);
    return Objection(ScoresUtility{}, buyer, seller) == nullptr && utility > kFloor
               ? *utility - kFloor
               : 0;
  }

  double Optimum() const {
    Weights weights;
    for (const internal::Waiter* buyer : engine_.state().pools().buyer.waiters()) {
      weights.emplace_back();
      for (const internal::Waiter* seller : engine_.state().pools().seller.waiters())
        weights.back().push_back(Weight(*buyer->visit.Unpack(), *seller->visit.Unpack()));
    }
    return CertifiedOptimum(weights);
  }

  // The total weight of a batch, whose pairs must all be allowed.
  double Solve(const BatchLimits& limits, bool approximate) const {
    const internal::State& state = engine_.state();
    const BatchResult result = SolveBatch(
        state.pools(), *state.rule().batch(), 1, 0, [&] { return state.NewIndex(); }, limits);
    EXPECT_EQ(result.approximate, approximate);
    std::set<uint64_t> tokens;
    double total = 0;
    for (const auto& [pair, utility] : result.pairs) {
      EXPECT_TRUE(tokens.insert(pair.buyer->token).second &&
                  tokens.insert(pair.seller->token).second);
      EXPECT_GT(utility, kFloor);
      EXPECT_EQ(utility - kFloor,
                Weight(*pair.buyer->visit.Unpack(), *pair.seller->visit.Unpack()));
      total += utility - kFloor;
    }
    return total;
  }

  internal::Engine engine_{internal::State::Create({GetParam().utility, Batch{1, kFloor}}).value()};
};

TEST_P(BatchTest, IsOptimalWithinItsLimitsAndApproximateBeyond) {
  const double best = Optimum();
  ASSERT_GT(best, 0);
  EXPECT_NEAR(Solve({}, false), best, 1e-12 * best);
  EXPECT_GT(Solve({.exact_pairs = 100}, true), 0.75 * best);
  // In groups, an agent may never see the one mate that outweighs all others.
  EXPECT_GT(Solve({.search_work = 300'000, .leftover_group = 16}, true), 0);
}

std::vector<Scenario> ScannedUtilities() {
  std::vector<Scenario> scenarios = Scenarios();
  std::erase_if(scenarios, [](const Scenario& one) { return one.name == "Scores"; });
  return scenarios;
}

INSTANTIATE_TEST_SUITE_P(Utilities, BatchTest, testing::ValuesIn(ScannedUtilities()),
                         testing::PrintToStringParamName());

// The exact solver, on every pair, is the reference for the bound and for the matching.
TEST(LargeBatchTest, BreaksTiesAlikeOnEveryInstructionSet) {
  std::set<std::vector<uint64_t>> outcomes;
  OnEveryInstructionSet([&] {
    Market market = Market::Create({DotUtility{}, Batch{1}}).value();
    Random random(3, 0);
    std::vector<Event> events;
    for (int i = 0; i < 900; ++i) {
      Agent agent{.id = std::to_string(i), .side = i < 40 ? Side::kBuyer : Side::kSeller};
      for (int j = 0; j < 12; ++j) agent.features.push_back(static_cast<float>(random.Below(4)));
      ASSERT_TRUE(market.Arrive(agent, 0, events).ok());
    }
    events.clear();
    ASSERT_TRUE(market.AdvanceTime(2, events).ok());
    ASSERT_EQ(events.size(), 40);
    std::vector<uint64_t> sellers;
    sellers.reserve(events.size());
    for (const Event& event : events)
      sellers.push_back(std::get<Matched>(event.what).seller->token);
    outcomes.insert(sellers);
  });
  EXPECT_EQ(outcomes.size(), 1);
}

TEST(LargeBatchTest, ComesCloseToTheOptimumAndBoundsItsGap) {
  struct Case {
    BySide<size_t> sizes;
    double floor;
  };
  for (const auto& [sizes, floor] : {Case{{2000, 2000}, 0}, Case{{900, 300}, 9}}) {
    internal::Engine engine(internal::State::Create({DotUtility{}, Batch{1, floor}}).value());
    Random random(5);
    std::vector<Event> events;
    for (const Side side : kSides) {
      for (size_t i = 0; i < sizes[side]; ++i) {
        Agent agent{.id = std::to_string(events.size()), .side = side};
        while (agent.features.size() < 24) agent.features.push_back(random.Normal());
        ASSERT_TRUE(engine.Arrive(std::move(agent), 0, events).ok());
      }
    }
    const internal::State& state = engine.state();
    const auto solve = [&, floor = floor](const BatchLimits& limits) {
      const BatchResult result = SolveBatch(
          state.pools(), *state.rule().batch(), 1, 0, [&] { return state.NewIndex(); }, limits);
      std::set<uint64_t> tokens;
      double total = 0;
      for (const auto& [pair, utility] : result.pairs) {
        EXPECT_TRUE(tokens.insert(pair.buyer->token).second &&
                    tokens.insert(pair.seller->token).second && utility > floor);
        total += utility - floor;
      }
      return std::pair(total, result.gap);
    };
    const double best = solve({}).first;
    const auto [total, gap] = solve({.search_work = 1000});
    EXPECT_GT(total, 0.99 * best);
    ASSERT_TRUE(gap.has_value());
    EXPECT_LT(*gap, 0.02);
    EXPECT_GE(total / (1 - *gap), best * (1 - 1e-12));
    // In groups, nothing bounds the pairs between them.
    EXPECT_FALSE(solve({.search_work = 1000, .shared_work = 2'000'000}).second.has_value());
  }
}

TEST_F(MarketTest, ABatchTooLargeToSolveSaysSoInItsEvents) {
  constexpr size_t kPairs = 2600;
  Open(ByValue(Batch{1}));
  for (size_t i = 0; i < kPairs; ++i) {
    Arrive(Buyer("b" + std::to_string(i), 2), 0);
    Arrive(Seller("s" + std::to_string(i), 1), 0);
  }
  Advance(1);
  EXPECT_EQ(market_.stats().total_utility, kPairs);
  EXPECT_EQ(std::get<Matched>(events_.back().what).cause, MatchCause::kApproximateBatch);
}

}  // namespace
}  // namespace matcher::test
