#include "matcher/simulation/rounding.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <functional>
#include <utility>

#include "matcher/base/format.h"
#include "matcher/base/random.h"

namespace matcher {
namespace {

constexpr double kOnStep = 1e-3;  // The tolerance, as a share of a step.
constexpr double kShareThatMatters = 0.02;
constexpr size_t kLeastInstants = 5;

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

// A time, and how often it occurs.
struct Pile {
  double time = 0;
  size_t count = 0;
};

std::vector<Pile> PilesOf(const std::vector<double>& sorted) {
  std::vector<Pile> piles;
  for (double time : sorted) {
    if (piles.empty() || piles.back().time != time) piles.push_back({time});
    ++piles.back().count;
  }
  return piles;
}

// Whether a tenth of the times lie a whole number of steps from `origin`, and far more of them than
// at any other phase. A multiple of the true step fails, since it has several such phases.
bool PileUpOn(const std::vector<Pile>& piles, double origin, double step) {
  constexpr size_t kPhases = 1000;
  constexpr size_t kContrast = 3;
  std::array<size_t, kPhases> phases = {};
  std::vector<size_t> on_step;
  size_t total = 0;
  for (const Pile& pile : piles) {
    const double turns = (pile.time - origin) / step;
    const auto phase =
        static_cast<size_t>(std::lround((turns - std::floor(turns)) * kPhases)) % kPhases;
    total += pile.count;
    if (phase == 0) {
      on_step.push_back(pile.count);
    } else {
      phases[phase] += pile.count;
    }
  }
  if (on_step.size() < kLeastInstants) return false;
  // A few crowds, such as those who are there at opening time, make no step.
  std::ranges::sort(on_step, std::greater<>());
  size_t count = 0;
  for (size_t each : on_step) count += std::min(each, on_step[kLeastInstants - 1]);
  return 10 * count >= total && count >= 2 * on_step.size() &&
         count >= kContrast * std::ranges::max(phases);
}

// The longest step on which some of the times pile up, or 0. It looks at the gaps between ever
// higher piles, so that ties on a finer step do not hide it.
double FindPartialStep(const std::vector<Pile>& piles) {
  double found = 0;
  std::vector<Pile> high = piles;
  for (size_t least = 2;; least *= 2) {
    std::erase_if(high, [&](const Pile& pile) { return pile.count < least; });
    if (high.size() < kLeastInstants) return found;
    std::vector<std::pair<double, double>> gaps;  // Each with its start.
    for (size_t i = 1; i < high.size(); ++i)
      gaps.emplace_back(high[i].time - high[i - 1].time, high[i - 1].time);
    std::ranges::sort(gaps);
    for (size_t quarter : {1, 2, 3}) {
      const auto [gap, origin] = gaps[quarter * gaps.size() / 4];
      const double step = RoundToDigits(gap, 5);
      if (step > found && PileUpOn(piles, origin, step)) found = step;
    }
  }
}

// How far apart the bursts are in which most of the sorted times come, or 0 if they do not.
double FindBursts(const std::vector<double>& times) {
  const std::vector<Pile> piles = PilesOf(times);
  const double partial = FindPartialStep(piles);
  if (partial > 0 || piles.size() <= kLeastInstants) return partial;
  // Times that were stamped by a job, which ran a little late or not at fixed times.
  constexpr double kBurst = 3;
  const double period = FindPeriod(times);
  if (period * static_cast<double>(times.size()) > kBurst * (times.back() - times.front()))
    return RoundToDigits(period, 2);
  const auto crowds = std::ranges::count_if(piles, [](const Pile& pile) { return pile.count > 1; });
  if (2 * static_cast<size_t>(crowds) < piles.size()) return 0;
  std::vector<double> gaps;
  for (size_t i = 1; i < piles.size(); ++i) gaps.push_back(piles[i].time - piles[i - 1].time);
  std::ranges::sort(gaps);
  return RoundToDigits(gaps[3 * gaps.size() / 4], 2);
}

}  // namespace

double FindPeriod(std::vector<double> times) {
  constexpr double kSlack = 0.1;
  std::ranges::sort(times);
  std::vector<double> gaps;
  for (size_t i = 1; i < times.size(); ++i) {
    if (times[i] > times[i - 1]) gaps.push_back(times[i] - times[i - 1]);
  }
  std::ranges::sort(gaps, std::greater<>());
  // From the longest gaps down, so that the spread within a tick is not taken for the period.
  for (size_t place = kLeastInstants; place < gaps.size(); place += 1 + place / 4) {
    const double guess = gaps[place];
    size_t between = 0;  // The gaps between ticks that fit the guess, and the gaps that do not.
    size_t misfits = 0;
    double length = 0;
    double ticks = 0;
    double within = 0;
    for (double gap : gaps) {
      const double whole = std::round(gap / guess);
      if (std::abs(gap / guess - whole) > kSlack) {
        ++misfits;
      } else if (whole == 0) {
        within += gap;
      } else {
        ++between;
        length += gap;
        ticks += whole;
      }
    }
    if (between >= 2 * kLeastInstants && between >= 9 * misfits && within <= kSlack / 3 * length)
      return RoundToDigits((length + within) / ticks, 3);
  }
  return 0;
}

double FindStep(std::vector<double> times) {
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

BySide<double> CoarseSteps(const MarketLog& log, BySide<std::optional<double>> assumed) {
  if (log.recorded_until) return {};  // A server's record has exact times.
  BySide<std::vector<double>> times;
  BySide<double> waited;
  BySide<double> ended;
  for (const LogRow& row : log.rows) {
    if (row.synthetic) continue;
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
    patience = std::min(patience, assumed[side].value_or(kNever));
  }
  const BySide<double> bursts{FindBursts(times.buyer), FindBursts(times.seller)};
  BySide<double> steps;
  for (Side side : kSides) {
    // Shifts and sessions do start together, on the hour or the quarter.
    constexpr double kTimetable = 900;
    const bool real = bursts[side] >= kTimetable && bursts[side] != bursts[Opposite(side)];
    const double step = std::max(FindStep(times[side]), real ? 0 : bursts[side]);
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
