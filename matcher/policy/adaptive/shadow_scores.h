#pragma once

#include "matcher/policy/adaptive/backtest.h"

namespace matcher::internal {

// Indexes for a backtest in a market of scores. Two agents who really waited together have their
// real score, or none. Only for other pairs is one drawn from the law. Both arguments must outlive
// the result.
NewIndexFunction ShadowScores(const Backtest& backtest, const ScoreLaw& law);

}  // namespace matcher::internal
