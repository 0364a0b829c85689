// A market's formulas for one pair of agents.
#pragma once

#include <optional>
#include <vector>

#include "matcher/formula/formulas.h"
#include "matcher/utility/utility_function.h"

namespace matcher::internal {

// Formulas, with the built-in utility that stands behind Op::kBaseUtility.
struct CompiledFormulas : formula::Formulas {
  UtilityPtr base_function;  // Null without a base.
};

double ReadField(const formula::Field& field, const OpenVisit& visit);

// The value of a node for which IsPairInput holds, other than the score.
double ReadPairInput(const CompiledFormulas& formulas, const formula::Node& node,
                     BySide<const OpenVisit*> pair);

// The value of each node.
class PairValues {
 public:
  PairValues(const CompiledFormulas& formulas, BySide<const OpenVisit*> pair,
             std::optional<double> score, double now);

  double operator[](formula::NodeId node) const;

 private:
  std::vector<double> lanes_;
};

// At least the pair's utility at any time from `from` to `until`; -kNever if it is never
// compatible.
double MostUtility(const CompiledFormulas& formulas, BySide<const OpenVisit*> pair,
                   std::optional<double> score, double from, double until);

}  // namespace matcher::internal
