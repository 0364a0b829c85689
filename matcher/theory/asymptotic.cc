#include "matcher/theory/asymptotic.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "matcher/base/status_macros.h"
#include "matcher/statistics/numerics.h"
#include "matcher/theory/balance.h"
#include "matcher/theory/search.h"
#include "matcher/theory/steady_state.h"
#include "matcher/theory/utility_search.h"

namespace matcher {
namespace internal {
namespace {

// The limit of a Pareto tail: P(best of k <= v) = exp(-k share), with share = (c / v)^(1 / a).
Prospects ParetoProspects(const Distribution& utility, double share) {
  const double scale = *utility.pareto_scale();
  const double index = utility.tail_index();
  const auto chance = [=](Side, double pool) { return -std::expm1(-pool * share); };
  const auto mean = [=](Side, double pool) {
    return scale * std::pow(pool, index) * LowerIncompleteGamma(1 - index, pool * share);
  };
  return {chance, mean};
}

// The paper's m(k). A pair with a negative utility does not match.
double MeanOfBest(const Distribution& utility, double pool) {
  if (!utility.pareto_scale()) return utility.MeanOfBestAbove(pool, 0);
  return ParetoProspects(utility, kNever).utility(Side::kBuyer, pool);
}

void AddGreedy(const MarketModel& model, AsymptoticTheory& theory) {
  const BySide<PoolLaw> pools = GreedyPoolsByDiffusion(model);
  BySide<SideMeans> means;
  for (const Side side : kSides) {
    SideMeans& waiting = means[side];
    SideMeans& arriving = means[Opposite(side)];
    for (const auto [size, probability] : pools[side]) {
      waiting.pool += size * probability;
      if (size > 0) arriving.chance += probability;
    }
    if (waiting.pool >= IdlePool(model, side)) {
      theory.warnings.emplace_back("one side is too thin for the large-market formula for greedy");
      return;
    }
    if (arriving.chance > 0) {
      arriving.utility =
          arriving.chance * MeanOfBest(model.utility, waiting.pool / arriving.chance);
    }
  }
  theory.greedy = PredictFromMeans(model, means);
  // The chances above add up to 1, which ignores abandonment, so correct the match rate.
  const Side thin =
      model.arrival_rate.buyer < model.arrival_rate.seller ? Side::kBuyer : Side::kSeller;
  theory.greedy->match_rate =
      model.arrival_rate[thin] * (1 - theory.greedy->sides[thin].abandoned_fraction);
}

// Theorem 1.
void AddPopulationThreshold(const MarketModel& model, AsymptoticTheory& theory) {
  if (!IsBalanced(model)) {
    theory.warnings.emplace_back(
        "the large-market theory has no population threshold for sides that differ in arrival "
        "rate or patience");
    return;
  }
  const double index = model.utility.tail_index();
  const double idle = LargestIdlePool(model);
  if (index < 0) {
    theory.population_threshold = 0;
    theory.population = theory.greedy;
    return;
  }
  if (index == 0 && idle <= std::numbers::e) {
    theory.warnings.emplace_back(
        "the pools are too small for the large-market population threshold");
    return;
  }
  const double threshold = index > 0 ? idle * index / (1 + index) : idle / std::log(idle);
  const double chance = (1 - threshold / idle) / 2;
  const SideMeans means{threshold, chance, chance * MeanOfBest(model.utility, threshold)};
  theory.population_threshold = threshold;
  theory.population = PredictFromMeans(model, {means, means});
}

// Theorems 2 and 3.
void AddParetoUtilityThreshold(const MarketModel& model, AsymptoticTheory& theory) {
  const auto predict = [&](double rarity) {
    return PredictByBalance(model, ParetoProspects(model.utility, std::exp(-rarity)));
  };
  const double rarity =
      ScanAndClimb([&](double x) { return Merit{.value = predict(x).utility_rate}; },
                   RarityRange(model, 0, 1e-6));
  theory.utility_threshold =
      *model.utility.pareto_scale() * std::exp(model.utility.tail_index() * rarity);
  theory.utility = predict(rarity);
}

// The paper's two heuristics for a balanced market, and otherwise the balance of Theorems 2 and 3
// with the distribution itself in place of a Pareto tail.
void AddOtherUtilityThreshold(const MarketModel& model, AsymptoticTheory& theory) {
  const Distribution& utility = model.utility;
  const auto predict = [&](double threshold) {
    return PredictByBalance(model, ProspectsUnder(utility, {.utility = {threshold, threshold}}));
  };
  const double idle = LargestIdlePool(model);
  double threshold = 0;
  if (IsBalanced(model) && utility.kind() == Distribution::Kind::kExponential) {
    const double log_idle = std::log(idle);
    if (log_idle <= 1) {
      theory.warnings.emplace_back(
          "the pools are too small for the large-market utility threshold");
      return;
    }
    threshold = utility.UpperQuantile(log_idle * std::log(2 * log_idle / (log_idle + 1)) / idle);
  } else if (IsBalanced(model) && utility.kind() == Distribution::Kind::kUniform) {
    const double below = std::pow(0.5 + 1 / std::sqrt(2 * std::numbers::pi * idle),
                                  std::sqrt(std::numbers::pi / (2 * idle)));
    threshold = std::max(utility.UpperQuantile(1 - below), 0.0);
  } else {
    threshold = SearchUtilityThreshold(
        model, 0, [&](double x) { return Merit{.value = predict(x).utility_rate}; });
  }
  theory.utility_threshold = threshold;
  theory.utility = predict(threshold);
}

// Theorem 4. In a balanced market the best window solves exp(eD) = (1 + a) eD + 1.
void AddBatchWindow(const MarketModel& model, AsymptoticTheory& theory) {
  const double index = model.utility.tail_index();
  if (!model.utility.has_pair_utilities()) {
    theory.warnings.emplace_back(
        "there is no batch window, because this distribution gives no fixed utility to a pair");
    return;
  }
  if (index <= 0) {
    theory.warnings.emplace_back(
        "the large-market theory gives a batch window only for utilities with a heavy tail");
    return;
  }
  const auto pairs = [&](double window) {
    const auto gathered = [&](Side side) {
      return -IdlePool(model, side) * std::expm1(-model.abandon_rate[side] * window);
    };
    return std::min(gathered(Side::kBuyer), gathered(Side::kSeller));
  };
  const auto merit = [&](double log_window) {
    const double window = std::exp(log_window);
    return Merit{.value = std::pow(pairs(window), 1 + index) / window};
  };
  const auto [slow, fast] = std::minmax(model.abandon_rate.buyer, model.abandon_rate.seller);
  const double window =
      std::exp(ScanAndClimb(merit, {std::log(index / fast), std::log(2 / slow), 1e-7}));
  theory.batch_window = window;
  theory.batch_upper_bound = pairs(window) * MeanOfBest(model.utility, pairs(window)) / window;
}

// Lemma 2 where it applies. Otherwise: no agent does better than the best of all whom it meets,
// those waiting when it arrives and those who come while it stays.
void AddUpperBound(const MarketModel& model, AsymptoticTheory& theory) {
  const auto bound = [&](Side side, double met) {
    return model.arrival_rate[side] * model.utility.MeanOfBestAbove(met, 0);
  };
  if (IsBalanced(model)) {
    theory.upper_bound = bound(Side::kBuyer, LargestIdlePool(model));
    if (!theory.utility || theory.utility->utility_rate <= *theory.upper_bound * (1 + 1e-6)) return;
    theory.warnings.emplace_back(
        "the utility threshold earns more than the paper's upper bound, so a looser bound is "
        "given");
  }
  const auto loose = [&](Side side) {
    const Side other = Opposite(side);
    return bound(side,
                 IdlePool(model, other) + model.arrival_rate[other] / model.abandon_rate[side]);
  };
  theory.upper_bound = std::min(loose(Side::kBuyer), loose(Side::kSeller));
}

bool HasOverflowed(const AsymptoticTheory& theory) {
  for (const auto& figure : {theory.upper_bound, theory.utility_threshold, theory.batch_window,
                             theory.batch_upper_bound}) {
    if (figure && !std::isfinite(*figure)) return true;
  }
  for (const auto& prediction : {theory.greedy, theory.population, theory.utility}) {
    if (prediction && !IsFinite(*prediction)) return true;
  }
  return false;
}

AsymptoticTheory Solve(const MarketModel& model) {
  if (const absl::Status status = CheckSteadyState(model); !status.ok()) {
    return {.warnings = {std::string(status.message())}};
  }
  if (LargestIdlePool(model) < 1) {
    return {.warnings = {"fewer than one agent would be waiting on average, so the large-market "
                         "theory does not apply"}};
  }
  if (model.utility.Survival(0) == 0) {
    return {.warnings = {"no utility is above 0, so nothing would match"}};
  }
  AsymptoticTheory theory;
  AddGreedy(model, theory);
  AddPopulationThreshold(model, theory);
  if (model.utility.pareto_scale()) {
    AddParetoUtilityThreshold(model, theory);
  } else {
    AddOtherUtilityThreshold(model, theory);
  }
  AddBatchWindow(model, theory);
  AddUpperBound(model, theory);
  if (HasOverflowed(theory)) return {.warnings = {kOverflowMessage}};
  return theory;
}

}  // namespace
}  // namespace internal

absl::StatusOr<AsymptoticTheory> SolveAsymptotic(const MarketModel& model) {
  RETURN_IF_ERROR(CheckMarketModel(model));
  return internal::Solve(model);
}

}  // namespace matcher
