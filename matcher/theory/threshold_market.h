// Predicts one market under one pair of thresholds after another.
#pragma once

#include <array>
#include <map>
#include <optional>

#include "matcher/theory/chain.h"
#include "matcher/theory/distribution/distribution.h"
#include "matcher/theory/prediction.h"
#include "matcher/theory/steady_state.h"

namespace matcher::internal {

class ThresholdMarket {
 public:
  // The model must pass CheckSteadyState. All calls of Exact share the budget.
  ThresholdMarket(MarketModel model, WorkBudget budget)
      : model_(std::move(model)), budget_(budget) {}

  // Predicts from the Markov chain, or returns nothing if the budget is too small. Results are
  // cached.
  std::optional<Prediction> Exact(const Thresholds& thresholds);

  // From the balance equations alone.
  Prediction Fluid(const Thresholds& thresholds) const;

  // Exact if possible, and otherwise from the large-market limits.
  Prediction Predict(const Thresholds& thresholds);

 private:
  std::optional<BySide<PoolLaw>> SolveChain(const Thresholds& thresholds);

  MarketModel model_;
  WorkBudget budget_;
  std::map<std::array<double, 4>, std::optional<Prediction>> known_;
};

}  // namespace matcher::internal
