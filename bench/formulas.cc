// Churn among 100,000 sellers under a formula: in each step a seller arrives, and a buyer finds the
// best seller, who leaves.
#include <cstdint>
#include <random>
#include <vector>

#include "bench/formula_peers.h"
#include "benchmark/benchmark.h"
#include "matcher/pool/geometry.h"
#include "matcher/pool/pool.h"
#include "matcher/utility/catalog.h"

namespace matcher::bench {
namespace {

using internal::Waiter;

constexpr size_t kSellers = 100'000;
constexpr size_t kSteps = 50'000;
constexpr size_t kPeerSteps = 300;  // A scan takes as long at any step.

// The same agents for the same arguments.
std::vector<Agent> Draw(Side side, size_t count) {
  std::mt19937_64 random(static_cast<uint64_t>(side));
  std::normal_distribution<double> degrees(0, 0.05);
  std::uniform_real_distribution<double> unit(0, 1);
  std::vector<Agent> agents(count);
  for (Agent& agent : agents) {
    agent = {.side = side,
             .value = side == Side::kBuyer ? 10 + 30 * unit(random) : 5 * unit(random),
             .location = Location{40.75 + degrees(random), -73.98 + degrees(random)},
             .attributes = {{"accept_rate", 0.5 + 0.5 * unit(random)},
                            {"rating", 3 + 2 * unit(random)},
                            {"level", 10 * unit(random)}}};
  }
  return agents;
}

// `step` returns the token of the seller who left. Equal digests mean the same sellers in order,
// over the steps that every contender takes.
template <typename Step>
void TimeSteps(benchmark::State& state, Step step) {
  uint32_t digest = 0;
  for (size_t i = 0; state.KeepRunning(); ++i) {
    const auto token = static_cast<uint32_t>(step(i));
    if (i < kPeerSteps) digest = digest * 1'000'003 + token;
  }
  state.counters["digest"] = digest;
}

std::vector<Waiter> DrawWaiters(Side side, size_t count) {
  std::vector<Waiter> waiters;
  for (const Agent& agent : Draw(side, count)) {
    const uint64_t token = waiters.size() + 1;
    waiters.push_back({.visit = internal::OpenVisit(Visit{agent, token}), .token = token});
  }
  return waiters;
}

void Ours(benchmark::State& state, const Utility& utility) {
  std::vector<Waiter> sellers = DrawWaiters(Side::kSeller, kSellers + kSteps);
  const std::vector<Waiter> buyers = DrawWaiters(Side::kBuyer, kSteps);
  const MarketConfig config{.utility = utility};
  const internal::UtilityPtr function =
      internal::CompileUtility(config, internal::ShapeOf(config, Draw(Side::kBuyer, 1)[0]));
  internal::Pool pool(function->NewIndex());
  for (size_t i = 0; i < kSellers; ++i) pool.Insert(sellers[i]);
  internal::Shortlist shortlist;
  TimeSteps(state, [&](size_t i) {
    pool.Insert(sellers[kSellers + i]);
    shortlist.Reset(buyers[i], {.min_utility = -kNever});
    pool.Search(shortlist);
    Waiter& mate = *shortlist.Unordered().at(0).waiter;
    pool.Remove(mate);
    return mate.token;
  });
}
BENCHMARK_CAPTURE(Ours, built_in, SurplusUtility{4})->Iterations(kSteps);
BENCHMARK_CAPTURE(Ours, surplus, FormulaUtility{"buyer.value - seller.value - 4 * distance"})
    ->Iterations(kSteps);
// It rounds differently from the built-in utility, and so cannot use that one's index.
BENCHMARK_CAPTURE(Ours, reordered, FormulaUtility{"buyer.value - 4 * distance - seller.value"})
    ->Iterations(kSteps);
BENCHMARK_CAPTURE(Ours, ride, FormulaUtility{kRideFormula})->Iterations(kSteps);
BENCHMARK_CAPTURE(Ours, skill, FormulaUtility{kSkillFormula})->Iterations(kSteps);

std::vector<Numbers> DrawNumbers(Side side, size_t count) {
  std::vector<Numbers> numbers;
  for (const Agent& agent : Draw(side, count)) {
    const auto [x, y, z] = internal::ToUnitVector(agent.location.value_or(Location{}));
    numbers.push_back({agent.value, agent.attributes.at("accept_rate"),
                       agent.attributes.at("rating"), agent.attributes.at("level"), x, y, z});
  }
  return numbers;
}

void Peer(benchmark::State& state, const Scan& scan) {
  const std::vector<Numbers> sellers = DrawNumbers(Side::kSeller, kSellers + kPeerSteps);
  const std::vector<Numbers> buyers = DrawNumbers(Side::kBuyer, kPeerSteps);
  Columns columns;
  for (std::vector<double>& column : columns) column.resize(kSellers + 1);
  std::vector<size_t> tokens(kSellers + 1);
  const auto put = [&](size_t seller, size_t place) {
    for (size_t column = 0; column < kColumns; ++column)
      columns[column][place] = sellers[seller][column];
    tokens[place] = seller + 1;
  };
  for (size_t i = 0; i < kSellers; ++i) put(i, i);
  size_t vacant = kSellers;
  TimeSteps(state, [&](size_t i) {
    put(kSellers + i, vacant);
    vacant = scan(buyers[i], columns);
    return tokens[vacant];
  });
}
BENCHMARK_CAPTURE(Peer, ride_muparser, MuparserScan(kRideFormula))->Iterations(kPeerSteps);
BENCHMARK_CAPTURE(Peer, skill_muparser, MuparserScan(kSkillFormula))->Iterations(kPeerSteps);
BENCHMARK_CAPTURE(Peer, skill_loop, ScanSkillsByHand)->Iterations(kPeerSteps);

}  // namespace
}  // namespace matcher::bench

BENCHMARK_MAIN();
