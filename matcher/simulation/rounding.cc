#include "matcher/simulation/rounding.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <utility>

#include "matcher/base/format.h"
#include "matcher/base/random.h"

namespace matcher {
namespace {

constexpr double kOnStep = 1e-3;  // The tolerance, as a share of a step.
constexpr double kShareThatMatters = 0.02;

bool IsMultiple(double length, double step) {
  return std::abs(std::remainder(length / step, 1)) < kOnStep;
}

// An exponential patience that was logged in whole steps.
class RoundedPatience {
 public:
  RoundedPatience(const MarketLog& log, Side side, double step) : step_(step) {
    std::array<double, 3> counts = {};  // Stays of zero steps, one step, and more.
    for (const LogRow& row : log.rows) {
      if (row.agent.side != side || row.outcome || row.stay == kNever) continue;
      if (!IsMultiple(row.stay, step)) return;
      ++counts[static_cast<size_t>(std::min(std::round(row.stay / step), 2.0))];
    }
    if (counts[0] == 0 || counts[1] == 0) return;
    // The chance to outlast a step is the same for each but the first, which is half as long if
    // times were rounded and not cut.
    outlasts_ = std::max(counts[2], 0.5) / (counts[1] + std::max(counts[2], 0.5));
    const double first = 1 - counts[0] / (counts[0] + counts[1] + counts[2]);
    shift_ = std::abs(first - std::sqrt(outlasts_)) < std::abs(first - outlasts_) ? 0.5 : 0;
  }

  double Spread(double patience, Random& random) const {
    if (outlasts_ == 0) return patience;
    const double low = std::max(0.0, patience - shift_ * step_);
    const double width = (patience + (1 - shift_) * step_ - low) / step_;
    return low + step_ * std::log1p(-random.Uniform() * (1 - std::pow(outlasts_, width))) /
                     std::log(outlasts_);
  }

 private:
  double step_;
  double outlasts_ = 0;
  double shift_ = 0;
};

}  // namespace

double FindStep(std::vector<double> times) {
  constexpr size_t kLeastInstants = 5;
  std::ranges::sort(times);
  std::vector<double> gaps;
  for (size_t i = 1; i < times.size(); ++i) {
    if (times[i] > times[i - 1]) gaps.push_back(times[i] - times[i - 1]);
  }
  // Without ties, the times are either a timetable or too sparse for a step to matter.
  if (gaps.size() < kLeastInstants || 100 * (times.size() - 1 - gaps.size()) < times.size())
    return 0;
  std::ranges::sort(gaps);
  for (double share : {0.5, 0.25, 0.1, 0.03, 0.01, 0.0}) {
    const double step = gaps[static_cast<size_t>(share * static_cast<double>(gaps.size()))];
    const size_t fitting = std::ranges::count_if(
        gaps, [&](double gap) { return gap > step / 2 && IsMultiple(gap, step); });
    if (10 * fitting >= 9 * gaps.size()) return RoundToDigits(step, 5);
  }
  return 0;
}

BySide<double> CoarseSteps(const MarketLog& log) {
  if (log.recorded_until) return {};  // A server's record has exact times.
  BySide<std::vector<double>> times;
  BySide<double> waited;
  BySide<double> ended;
  for (const LogRow& row : log.rows) {
    const Side side = row.agent.side;
    times[side].push_back(row.arrival_time);
    const double stay = std::min(row.stay, row.agent.ttl.value_or(kNever));
    if (stay == kNever) continue;
    waited[side] += stay;
    ended[side] += !row.censored || row.outcome == Outcome::kExpired;
  }
  double patience = kNever;
  for (Side side : kSides) {
    if (ended[side] > 0) patience = std::min(patience, waited[side] / ended[side]);
  }
  BySide<double> steps;
  for (Side side : kSides) {
    const double step = FindStep(times[side]);
    // Where patience is unknown, many arrivals in a step are sign enough.
    const double span = step > 0 ? times[side].back() - times[side].front() : 0;
    const bool crowded = step > 0 && static_cast<double>(times[side].size()) > 10 * span / step;
    if (patience != kNever ? step > kShareThatMatters * patience : crowded) steps[side] = step;
  }
  return steps;
}

MarketLog SpreadArrivals(const MarketLog& log, BySide<double> steps, uint64_t seed) {
  Random random(seed, UINT64_MAX - 1);
  std::vector<std::pair<double, uint32_t>> order;
  for (const LogRow& row : log.rows)
    order.emplace_back(row.arrival_time + steps[row.agent.side] * random.Uniform(), order.size());
  std::ranges::sort(order);

  MarketLog spread = log;
  const double longest = std::max(steps.buyer, steps.seller);
  const BySide<RoundedPatience> patience{{log, Side::kBuyer, longest},
                                         {log, Side::kSeller, longest}};
  std::vector<uint32_t> places(order.size());
  for (uint32_t place = 0; place < order.size(); ++place) {
    LogRow& row = spread.rows[place] = log.rows[order[place].second];
    row.arrival_time = order[place].first;
    if (!row.outcome && row.stay != kNever)
      row.stay = patience[row.agent.side].Spread(row.stay, random);
    places[order[place].second] = place;
  }
  for (ScoredPair& pair : spread.pairs)
    pair.rows = {places[pair.rows.buyer], places[pair.rows.seller]};
  for (LogChange& change : spread.changes) {
    change.time += spread.rows[places[change.row]].arrival_time - log.rows[change.row].arrival_time;
    change.row = places[change.row];
    change.time = std::max(change.time, spread.rows[change.row].arrival_time);
  }
  std::ranges::stable_sort(spread.changes, {}, &LogChange::time);
  return spread;
}

}  // namespace matcher
