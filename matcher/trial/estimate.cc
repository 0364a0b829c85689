#include "matcher/trial/estimate.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "matcher/trial/paired_effect.h"

namespace matcher::internal {
namespace {

using Flow = TrialLedger::Flow;
using Slot = TrialLedger::Slot;

// A smaller lift is not worth a longer trial.
constexpr double kLeastLift = 0.01;
// With fewer, a few equal differences could pass for a certain one.
constexpr double kFewestDepartures = 100;

double Ratio(double sum, double count) { return count > 0 ? sum / count : 0; }

void AddFrom(size_t first_slot, const TrialLedger::Period& period, Slot& sum) {
  for (size_t slot = first_slot; slot < period.slots.size(); ++slot) {
    sum.utility += period.slots[slot].utility;
    for (const Side side : kSides) {
      for (double Flow::*figure :
           {&Flow::arrived, &Flow::arrived_value, &Flow::departed, &Flow::abandoned, &Flow::waited})
        sum.sides[side].*figure += period.slots[slot].sides[side].*figure;
    }
  }
}

// The mean time away of a side's agents who come back; 0 if hardly any do.
double TimeAway(const Returns& returns) {
  return returns.returned > 0.1 * returns.followed ? returns.time_away / returns.returned : 0;
}

// The pairs of periods that count, without the start of each period.
class Pairs {
 public:
  Pairs(const TrialLedger& ledger, double washout, double from, double to) {
    const Turns& turns = ledger.turns();
    const auto& starts = TrialLedger::kSlotStarts;
    const auto first_slot =
        std::lower_bound(starts.begin() + 1, starts.end() - 1, washout / turns.period());
    const auto& periods = ledger.periods();
    for (size_t i = 0; i + 1 < periods.size(); ++i) {
      const int64_t number = periods[i].number;
      const double start = turns.StartOf(number);
      if (number % 2 != 0 || periods[i + 1].number != number + 1 || start < from ||
          start + *first_slot * turns.period() < ledger.start() || turns.StartOf(number + 2) > to)
        continue;
      Pair pair;
      AddFrom(first_slot - starts.begin(), periods[i], pair.control);
      AddFrom(first_slot - starts.begin(), periods[i + 1], pair.trial);
      if (turns.ArmOf(number) == Arm::kTrial) std::swap(pair.control, pair.trial);
      if (Arrivals(pair.control) > 0 && Arrivals(pair.trial) > 0) pairs_.push_back(pair);
    }
  }

  size_t size() const { return pairs_.size(); }

  // For each pair: a figure in the trial's period less that in the control's.
  std::vector<double> Differences(auto figure) const {
    return Map([&](const Pair& pair) { return figure(pair.trial) - figure(pair.control); });
  }
  // For each pair: the mean of a figure in its two periods, less that in all.
  std::vector<double> Levels(auto figure) const {
    return Map([&, mean = Mean(figure)](const Pair& pair) {
      return (figure(pair.trial) + figure(pair.control)) / 2 - mean;
    });
  }
  double Mean(auto figure) const {
    double sum = 0;
    for (const Pair& pair : pairs_) sum += figure(pair.trial) + figure(pair.control);
    return sum / (2 * static_cast<double>(size()));
  }

 private:
  struct Pair {
    Slot control;
    Slot trial;
  };

  static double Arrivals(const Slot& slot) {
    return slot.sides.buyer.arrived + slot.sides.seller.arrived;
  }
  std::vector<double> Map(auto of_pair) const {
    std::vector<double> column(size());
    std::ranges::transform(pairs_, column.begin(), of_pair);
    return column;
  }

  std::vector<Pair> pairs_;
};

auto FigureOf(Side side, double Flow::*figure) {
  return [=](const Slot& slot) { return slot.sides[side].*figure; };
}

// What explains the differences between periods, other than the policy. The levels are there
// because a policy gains more in a busy hour.
std::vector<std::vector<double>> Covariates(const Pairs& pairs, const TrialLedger& ledger) {
  BySide<bool> outside;  // Its arrivals do not depend on the policy.
  BySide<double> most;
  BySide<double> usual_value;
  for (const Side side : kSides) {
    const auto arrived = FigureOf(side, &Flow::arrived);
    const PairedEffect moved = FitPairedEffect(pairs.Differences(arrived), {});
    outside[side] = TimeAway(ledger.returns(side)) == 0 &&
                    std::abs(moved.mean) <= moved.margin().value_or(kNever);
    most[side] = pairs.Mean(arrived) + std::ranges::max(pairs.Levels(arrived));
    usual_value[side] =
        Ratio(pairs.Mean(FigureOf(side, &Flow::arrived_value)), pairs.Mean(arrived));
  }
  // A fleet counts as what it can do in its busiest hour.
  const auto count = [&](Side side) {
    return [&, side](const Slot& slot) {
      return outside[side] ? slot.sides[side].arrived : most[side];
    };
  };
  // The matches that the arrivals allow: the smaller side, rounded off where the two are close.
  const auto matches = [&](const Slot& slot) {
    return std::pow(
        std::pow(count(Side::kBuyer)(slot), -4) + std::pow(count(Side::kSeller)(slot), -4), -0.25);
  };
  // How much more that many of a side's arrivals are worth than usual ones.
  const auto extra_value = [&](Side side) {
    return [&, side](const Slot& slot) {
      const Flow& flow = slot.sides[side];
      const double extra =
          Ratio(flow.arrived_value - flow.arrived * usual_value[side], flow.arrived);
      return outside[side] ? matches(slot) * extra : 0;
    };
  };
  return {pairs.Differences(matches),
          pairs.Differences(extra_value(Side::kBuyer)),
          pairs.Levels(matches),
          pairs.Differences(extra_value(Side::kSeller)),
          pairs.Differences(count(Side::kBuyer)),
          pairs.Differences(count(Side::kSeller)),
          pairs.Levels(count(Side::kBuyer)),
          pairs.Levels([&](const Slot& slot) { return std::pow(matches(slot), 2); })};
}

// How many more pairs of a buyer and a seller the trial adds to the pool in a period than the
// control does.
double PairsLeftOver(const Pairs& pairs) {
  BySide<double> more;
  for (const Side side : kSides) {
    const auto growth = [&](const Slot& slot) {
      return slot.sides[side].arrived - slot.sides[side].departed;
    };
    more[side] = FitPairedEffect(pairs.Differences(growth), {}).mean;
  }
  return std::clamp(0.0, std::min(more.buyer, more.seller), std::max(more.buyer, more.seller));
}

// A figure for each of a side's agents who departed.
TrialResult::Effect EffectOn(Side side, double Flow::*figure, const Pairs& pairs,
                             std::span<const std::vector<double>> covariates) {
  const auto sum = FigureOf(side, figure);
  const auto count = FigureOf(side, &Flow::departed);
  const PairedEffect sums = FitPairedEffect(pairs.Differences(sum), covariates);
  const PairedEffect counts = FitPairedEffect(pairs.Differences(count), covariates);
  const auto level = [&](double half) {
    const double ratio =
        Ratio(pairs.Mean(sum) + half * sums.mean, pairs.Mean(count) + half * counts.mean);
    return std::clamp(ratio, 0.0, figure == &Flow::abandoned ? 1 : kNever);
  };
  TrialResult::Effect effect{level(-0.5), level(0.5)};
  if (const std::optional<double> margin = sums.margin()) {
    const double each = Ratio(*margin, pairs.Mean(count));
    effect.change = {effect.trial - effect.control - each, effect.trial - effect.control + each};
  }
  return effect;
}

// `gain` is a period's net utility under the trial less that under the control, give or take
// `doubt`, and `mean` is that under both.
void Judge(const PairedEffect& gain, double doubt, double mean, double period,
           TrialResult& result) {
  const auto lift = [&](double difference) { return difference / std::abs(mean - difference / 2); };
  if (std::isfinite(lift(gain.mean))) result.lift = lift(gain.mean);
  if (!gain.margin()) return;
  const double margin = *gain.margin() + doubt;
  // Otherwise the control may earn nothing, and the lift has no bound.
  if (margin / 2 < std::abs(mean - gain.mean / 2)) {
    const auto [low, high] = std::minmax({lift(gain.mean - margin), lift(gain.mean + margin)});
    result.lift_interval = {low, high};
  }
  const double worthwhile = kLeastLift * std::abs(mean - gain.mean / 2);
  if (gain.mean - margin > 0) {
    result.verdict = TrialResult::Verdict::kAdopt;
  } else if (gain.mean + margin < worthwhile) {
    result.verdict = TrialResult::Verdict::kStop;
  } else {
    const double enough = std::max(gain.mean, worthwhile - gain.mean) - doubt;
    size_t needed = gain.pairs + 1;
    while (2 * needed <= TrialLedger::kMostPeriods &&
           gain.MarginAt(static_cast<double>(needed)) >= enough)
      ++needed;
    if (2 * needed <= TrialLedger::kMostPeriods)
      result.time_left = 2 * period * static_cast<double>(needed - gain.pairs);
  }
}

}  // namespace

TrialResult EstimateTrial(const TrialLedger& ledger, const Costs& costs, double from, double to) {
  Slot all;
  for (const TrialLedger::Period& period : ledger.periods()) AddFrom(0, period, all);
  const double buyers_wait = Ratio(all.sides.buyer.waited, all.sides.buyer.departed);
  const double sellers_wait = Ratio(all.sides.seller.waited, all.sides.seller.departed);
  const double away =
      std::max(TimeAway(ledger.returns(Side::kBuyer)), TimeAway(ledger.returns(Side::kSeller)));
  const Pairs pairs(ledger, 1.5 * std::max({buyers_wait, sellers_wait, away}), from, to);
  // Spare agents may wait for ever, so it is the scarce side that says when a market has settled.
  TrialResult result{.periods = 2 * pairs.size(),
                     .settling_time = std::max(2 * std::min(buyers_wait, sellers_wait), away)};
  if (pairs.size() == 0) return result;

  const std::vector<std::vector<double>> covariates = Covariates(pairs, ledger);
  const auto net = [&](const Slot& slot) {
    double sum = slot.utility;
    for (const Side side : kSides) {
      sum -= std::min(costs.abandon[side] * slot.sides[side].abandoned +
                          costs.wait[side] * slot.sides[side].waited,
                      1e120);
    }
    return sum;
  };
  const double departures = pairs.Mean(FigureOf(Side::kBuyer, &Flow::departed)) +
                            pairs.Mean(FigureOf(Side::kSeller, &Flow::departed));
  const double left_over = PairsLeftOver(pairs) * Ratio(2 * pairs.Mean(net), departures);
  PairedEffect gain = FitPairedEffect(pairs.Differences(net), covariates);
  gain.mean += left_over / 2;
  if (departures * static_cast<double>(result.periods) < kFewestDepartures) gain.pairs = 0;
  Judge(gain, std::abs(left_over / 2), pairs.Mean(net), ledger.turns().period(), result);
  if (gain.margin() && result.settling_time > ledger.turns().period()) {
    result.verdict = TrialResult::Verdict::kLengthenPeriod;
    result.time_left.reset();
  }
  for (const Side side : kSides) {
    result.abandoned[side] = EffectOn(side, &Flow::abandoned, pairs, covariates);
    result.wait[side] = EffectOn(side, &Flow::waited, pairs, covariates);
  }
  return result;
}

}  // namespace matcher::internal
