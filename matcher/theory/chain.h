// The stationary distribution of the Markov chain on the two pool sizes. The model must pass
// CheckSteadyState. reversible_chain.cc and general_chain.cc each explain their method.
#pragma once

#include <optional>

#include "matcher/theory/distribution/distribution.h"
#include "matcher/theory/prediction.h"
#include "matcher/theory/steady_state.h"

namespace matcher::internal {

// Bounds the time taken without reading a clock, so that every machine gives the same answer.
// A unit is about one multiply-add.
class WorkBudget {
 public:
  explicit WorkBudget(double units) : left_(units) {}

  // Returns false, and spends nothing, if fewer than `units` are left.
  [[nodiscard]] bool Spend(double units) {
    if (units > left_) return false;
    left_ -= units;
    return true;
  }

 private:
  double left_;
};

// Both solvers start from `rough`, a prediction of the pools, and give up if the budget runs out.

// For a policy under which each pair is acceptable independently, with chance `share`.
std::optional<BySide<PoolLaw>> SolveReversibleChain(const MarketModel& model, double share,
                                                    const Prediction& rough, WorkBudget& budget);

// For any policy that matches only on arrival.
std::optional<BySide<PoolLaw>> SolveGeneralChain(const MarketModel& model,
                                                 const Prospects& prospects,
                                                 const Prediction& rough, WorkBudget& budget);

}  // namespace matcher::internal
