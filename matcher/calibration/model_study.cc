#include "matcher/calibration/model_study.h"

#include <cmath>
#include <cstdint>

#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/calibration/choices.h"

namespace matcher {
namespace {

bool Meets(const Prediction& prediction, const FiniteOptions& options) {
  for (Side side : kSides) {
    const SidePrediction& predicted = prediction.sides[side];
    if (predicted.abandoned_fraction > MaxAbandoned(options, side) ||
        predicted.wait_p95 > options.max_wait.value_or(kNever))
      return false;
  }
  return true;
}

void Recommend(const MarketModel& model, const FiniteTheory& finite, const FiniteOptions& goal,
               const CalibrationOptions& options, ModelStudy& study) {
  study.policy = Greedy{};
  study.prediction = finite.greedy;
  bool chosen = Allows(options, PolicyKind::kGreedy);
  const auto consider = [&](PolicyKind kind, const Policy& policy, const Prediction& prediction) {
    const double bar = NetRate(model, goal.costs, *study.prediction);
    const double net = NetRate(model, goal.costs, prediction);
    const bool better = chosen ? net > bar + 0.001 * std::abs(bar) : net >= bar;
    if (!Allows(options, kind) || !better) return;
    study.policy = policy;
    study.prediction = prediction;
    chosen = true;
  };
  const BySide<uint64_t>& population = finite.population.threshold;
  consider(PolicyKind::kPopulation, PopulationThreshold{population.buyer, population.seller},
           finite.population.prediction);
  consider(PolicyKind::kUtility, UtilityThreshold{RoundToDigits(finite.utility.threshold, 6)},
           finite.utility.prediction);
  study.meets_limits = Meets(*study.prediction, goal);
}

}  // namespace

absl::StatusOr<Theory> SolveTheory(const MarketModel& model, double min_utility,
                                   WarningList& warnings) {
  Theory theory;
  ASSIGN_OR_RETURN(theory.asymptotic, SolveAsymptotic(model));
  for (const std::string& warning : theory.asymptotic.warnings)
    warnings.Add(WarningCode::kTheory, AsSentence(warning));
  if (const absl::StatusOr<FiniteTheory> finite = SolveFinite(model, {.min_utility = min_utility});
      finite.ok()) {
    theory.finite = *finite;
  } else {
    warnings.Add(WarningCode::kTheory, AsSentence(std::string(finite.status().message())));
  }
  return theory;
}

absl::StatusOr<ModelStudy> StudyModel(const MarketModel& model, const Costs& costs,
                                      const CalibrationOptions& options) {
  RETURN_IF_ERROR(CheckOptions(options));
  for (PolicyKind kind : options.policies) {
    if (kind > PolicyKind::kUtility) {
      return Invalid(
          "without a log, choose from greedy, population and utility: only replay can tune ",
          PolicyKindName(kind), ". `simulate --log` writes a log of this market");
    }
  }
  ModelStudy study;
  study.warnings.Add(WarningCode::kAssumption,
                     "Nothing was replayed. These figures assume that every pair draws its utility "
                     "afresh; where utility belongs to the agents, "
                     "the thresholds are far too high. Calibrate on a log before you deploy them.");
  ASSIGN_OR_RETURN(study.theory, SolveTheory(model, /*min_utility=*/0, study.warnings));
  if (!study.theory.finite) {
    study.warnings.Add(WarningCode::kAdvice,
                       "The model gives no best threshold for this market, so greedy stands in.");
    study.meets_limits = !HasLimits(options);
    return study;
  }
  const FiniteOptions goal{0, options.max_abandoned, options.max_wait,
                           options.max_abandoned_sellers, costs};
  ASSIGN_OR_RETURN(const FiniteTheory best,
                   costs == Costs{} ? *study.theory.finite : SolveFinite(model, {.costs = costs}));
  Recommend(model, best, goal, options, study);
  if (study.meets_limits) return study;
  const double unlimited = NetRate(model, costs, *study.prediction);
  ASSIGN_OR_RETURN(const FiniteTheory limited, SolveFinite(model, goal));
  Recommend(model, limited, goal, options, study);
  if (unlimited > 0)
    study.cost_of_limits = 1 - NetRate(model, costs, *study.prediction) / unlimited;
  if (!study.meets_limits)
    study.warnings.Add(
        WarningCode::kAdvice,
        "The limits cannot be met: even greedy, which comes closest, is beyond them.");
  return study;
}

}  // namespace matcher
