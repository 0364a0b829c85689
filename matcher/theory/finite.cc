#include "matcher/theory/finite.h"

#include <algorithm>
#include <cmath>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/theory/search.h"
#include "matcher/theory/steady_state.h"
#include "matcher/theory/threshold_market.h"
#include "matcher/theory/utility_search.h"

namespace matcher {
namespace internal {
namespace {

constexpr double kGreedyWork = 2e8;
constexpr double kPopulationWork = 5e9;
constexpr double kUtilityWork = 1e9;
constexpr double kPredictionWork = 6e9;

// By more than the chain's error, so that noise never displaces the simpler of two policies.
bool IsClearlyBetter(const Merit& a, const Merit& b) {
  return IsBetter(a, {.excess = b.excess, .value = b.value + 5e-5 * std::abs(b.value)});
}

// Finds the best thresholds of one kind: first by the balance equations, and then from there on the
// chain, for as long as the budget lasts.
class Optimiser {
 public:
  Optimiser(const MarketModel& model, const FiniteOptions& options, double work)
      : model_(model), options_(options), market_(model, WorkBudget(work)) {}

  FiniteOptimum<double> Greedy() {
    const Thresholds greedy = GreedyThresholds(options_.min_utility);
    return Describe(options_.min_utility, greedy);
  }

  // This and the search for population thresholds return nothing if no threshold is likely to beat
  // greedy.
  std::optional<FiniteOptimum<double>> BestUtility() {
    const auto at = [](double threshold) { return Thresholds{.utility = {threshold, threshold}}; };
    const double guess = SearchUtilityThreshold(model_, options_.min_utility,
                                                [&](double x) { return FluidMerit(at(x)); });
    const double best = SearchUtilityThreshold(
        model_, options_.min_utility, [&](double x) { return ExactMerit(at(x)); }, guess);
    if (IsKnownToMeetLimits(at(best))) return Describe(best, at(best));
    if (BeatsFluidGreedy(at(guess))) return Describe(guess, at(guess));
    return std::nullopt;
  }

  std::optional<FiniteOptimum<BySide<uint64_t>>> BestPopulation() {
    const auto at = [&](BySide<double> sizes) {
      Thresholds thresholds = GreedyThresholds(options_.min_utility);
      for (const Side side : kSides) thresholds.population[side] = std::llround(sizes[side]);
      return thresholds;
    };
    // A threshold of 1 is greedy.
    const SearchRange range{.low = 1, .high = 2 * LargestIdlePool(model_) + 16, .resolution = 1};
    const double guess = std::round(std::exp(ScanAndClimb(
        [&](double x) {
          return FluidMerit(at({std::exp(x), std::exp(x)}));
        },
        {.low = 0, .high = std::log(range.high), .resolution = 1e-6})));

    // The balance equations are off by about the square root of the pool's size.
    const double step = std::exp2(std::floor(std::log2(guess) / 2));
    const double common = Climb(
        [&](double x) {
          return ExactMerit(at({x, x}));
        },
        range, guess, step);
    BySide<double> best{common, common};
    for (BySide<double> before; !IsBalanced(model_) && before != best;) {
      before = best;
      for (const Side side : kSides) {
        const auto merit = [&](double x) {
          BySide<double> sizes = best;
          sizes[side] = x;
          return ExactMerit(at(sizes));
        };
        const double moved = Climb(merit, range, best[side], step);
        if (moved != best[side] && IsClearlyBetter(*merit(moved), *merit(best[side]))) {
          best[side] = moved;
        }
      }
    }
    if (IsKnownToMeetLimits(at(best))) return Describe(at(best).population, at(best));
    const Thresholds guessed = at({guess, guess});
    if (BeatsFluidGreedy(guessed)) return Describe(guessed.population, guessed);
    return std::nullopt;
  }

 private:
  // Excesses are in fractions of the agents and of the mean patience, so that they have no unit.
  Merit MeritOf(const Prediction& prediction) const {
    Merit merit{.value = NetRate(model_, options_.costs, prediction)};
    for (const Side side : kSides) {
      const SidePrediction& own = prediction.sides[side];
      merit.excess += std::max(own.abandoned_fraction - MaxAbandoned(options_, side), 0.0);
      merit.excess += std::max(own.wait_p95 - options_.max_wait.value_or(kNever), 0.0) *
                      model_.abandon_rate[side];
    }
    return merit;
  }

  Merit FluidMerit(const Thresholds& thresholds) const {
    return MeritOf(market_.Fluid(thresholds));
  }

  std::optional<Merit> ExactMerit(const Thresholds& thresholds) {
    const std::optional<Prediction> prediction = market_.Exact(thresholds);
    if (!prediction) return std::nullopt;
    return MeritOf(*prediction);
  }

  bool IsKnownToMeetLimits(const Thresholds& thresholds) {
    const std::optional<Merit> merit = ExactMerit(thresholds);
    return merit && merit->excess == 0;
  }

  // Compares two fluid predictions, because the balance equations overrate every policy a little.
  bool BeatsFluidGreedy(const Thresholds& thresholds) const {
    return IsClearlyBetter(FluidMerit(thresholds),
                           FluidMerit(GreedyThresholds(options_.min_utility)));
  }

  template <typename Threshold>
  FiniteOptimum<Threshold> Describe(Threshold threshold, const Thresholds& thresholds) {
    const Prediction prediction = market_.Predict(thresholds);
    return {.threshold = threshold,
            .prediction = prediction,
            .exact = market_.Exact(thresholds).has_value(),
            .meets_limits = MeritOf(prediction).excess == 0};
  }

  const MarketModel& model_;
  const FiniteOptions& options_;
  ThresholdMarket market_;
};

template <typename Threshold>
FiniteOptimum<Threshold> OrGreedy(const std::optional<FiniteOptimum<Threshold>>& best,
                                  const FiniteOptimum<double>& greedy, Threshold greedy_threshold,
                                  const MarketModel& model, const Costs& costs) {
  if (best && best->meets_limits &&
      (!greedy.meets_limits ||
       IsClearlyBetter({.value = NetRate(model, costs, best->prediction)},
                       {.value = NetRate(model, costs, greedy.prediction)}))) {
    return *best;
  }
  return {greedy_threshold, greedy.prediction, greedy.exact, greedy.meets_limits};
}

absl::Status CheckInputs(const MarketModel& model, double min_utility) {
  RETURN_IF_ERROR(CheckMarketModel(model));
  RETURN_IF_ERROR(CheckFinite("min_utility", min_utility));
  return CheckSteadyState(model);
}

absl::Status CheckNoOverflow(const Prediction& prediction) {
  return IsFinite(prediction) ? absl::OkStatus() : absl::FailedPreconditionError(kOverflowMessage);
}

absl::StatusOr<Prediction> PredictOnce(const MarketModel& model, const Thresholds& thresholds) {
  const Prediction prediction =
      ThresholdMarket(model, WorkBudget(kPredictionWork)).Predict(thresholds);
  RETURN_IF_ERROR(CheckNoOverflow(prediction));
  return prediction;
}

}  // namespace
}  // namespace internal

double NetRate(const MarketModel& model, const Costs& costs, const Prediction& prediction) {
  double rate = prediction.utility_rate;
  for (const Side side : kSides)
    rate -= prediction.sides[side].pool *
            (costs.abandon[side] * model.abandon_rate[side] + costs.wait[side]);
  return rate;
}

double MaxAbandoned(const FiniteOptions& options, Side side) {
  const double common = options.max_abandoned.value_or(1);
  return side == Side::kSeller ? options.max_abandoned_sellers.value_or(common) : common;
}

absl::StatusOr<FiniteTheory> SolveFinite(const MarketModel& model, const FiniteOptions& options) {
  using internal::Optimiser;
  RETURN_IF_ERROR(CheckNotNegative("max_abandoned", options.max_abandoned.value_or(0)));
  RETURN_IF_ERROR(CheckNotNegative("max_wait", options.max_wait.value_or(0)));
  RETURN_IF_ERROR(internal::CheckInputs(model, options.min_utility));
  const FiniteOptimum<double> greedy = Optimiser(model, options, internal::kGreedyWork).Greedy();
  const auto population =
      internal::OrGreedy(Optimiser(model, options, internal::kPopulationWork).BestPopulation(),
                         greedy, {}, model, options.costs);
  const auto utility =
      internal::OrGreedy(Optimiser(model, options, internal::kUtilityWork).BestUtility(), greedy,
                         greedy.threshold, model, options.costs);
  for (const Prediction& each : {greedy.prediction, population.prediction, utility.prediction}) {
    RETURN_IF_ERROR(internal::CheckNoOverflow(each));
  }
  return FiniteTheory{greedy.prediction, population, utility};
}

absl::StatusOr<Prediction> PredictPopulationThreshold(const MarketModel& model,
                                                      BySide<uint64_t> threshold,
                                                      double min_utility) {
  RETURN_IF_ERROR(internal::CheckInputs(model, min_utility));
  return internal::PredictOnce(model, {threshold, {min_utility, min_utility}});
}

absl::StatusOr<Prediction> PredictUtilityThreshold(const MarketModel& model,
                                                   BySide<double> threshold, double min_utility) {
  RETURN_IF_ERROR(CheckFinite("threshold.buyer", threshold.buyer));
  RETURN_IF_ERROR(CheckFinite("threshold.seller", threshold.seller));
  RETURN_IF_ERROR(internal::CheckInputs(model, min_utility));
  for (const Side side : kSides) threshold[side] = std::max(threshold[side], min_utility);
  return internal::PredictOnce(model, {.utility = threshold});
}

}  // namespace matcher
