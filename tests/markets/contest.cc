#include "tests/markets/contest.h"

#include <algorithm>
#include <cmath>

#include "matcher/simulation/summary.h"

namespace matcher::test {
namespace {

// Of the first visits that end while agents still arrive. When the log ends, the whole line gives
// up, which no policy can foresee, and in a thick market that is a large share of a short log.
double AbandonedShare(const MarketLog& log, const Replayed& replayed, Side side) {
  double departed = 0;
  double abandoned = 0;
  for (size_t row = 0; row < log.rows.size(); ++row) {
    const Fate& fate = replayed.fate(row);
    if (log.rows[row].agent.side != side || fate.departure_time > log.rows.back().arrival_time)
      continue;
    ++departed;
    abandoned += fate.mate == kNoMate ? 1 : 0;
  }
  return abandoned / std::max(departed, 1.0);
}

}  // namespace

double Earnings::ShortOf(const Earnings& other) const {
  return (other.net - net) / std::max(std::abs(other.net), other.total / 2);
}

Contest::Contest(uint64_t number) {
  for (uint64_t run = 0; run < 3; ++run) runs_.push_back(ComposeMarket(number, run));
}

Earnings Contest::Play(const Policy& policy) const {
  Earnings sum;
  for (const RandomMarket& run : runs_) {
    MarketConfig config = run.config;
    config.policy = policy;
    const Scenario scenario = Scenario::Create(run.log, run.options).value();
    const Replayed replayed = Replay(scenario, scenario.all(), config).value();
    const ReplaySummary summary = Summarize(run.log, config, {&replayed, 1});
    sum.policy = summary.policy;
    sum.net += summary.net_utility;
    sum.total += summary.total_utility;
    sum.matches += summary.matches;
    for (const Side side : kSides)
      sum.abandoned[side] +=
          AbandonedShare(run.log, replayed, side) / static_cast<double>(runs_.size());
  }
  return sum;
}

Earnings Contest::BestFixedRule() const {
  Earnings best = Play(Greedy{});
  const double usual = best.total / static_cast<double>(std::max<size_t>(best.matches, 1));
  const auto enter = [&](const Policy& policy) {
    if (Earnings earnings = Play(policy); earnings.net > best.net) best = std::move(earnings);
  };
  for (const double share : {0.25, 0.5, 0.7, 0.85, 1.0, 1.25, 1.6})
    enter(UtilityThreshold{share * usual});
  for (const double gaps : {3, 12, 50}) {
    for (const double share : {0.0, 0.6})
      enter(Batch{gaps * runs_.front().mean_gap, share * usual});
  }
  return best;
}

}  // namespace matcher::test
