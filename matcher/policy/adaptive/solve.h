// The adaptive policy's solver, and an overview of its method.
//
// An agent's price is what it can expect from waiting, and a pair matches if its utility exceeds
// both prices. The policy is greedy until its first forecast. From then on it works in periods:
//
// 1. Measure (history.h). Each side's abandon rate is its abandonments over its time waited, so
//    agents who matched first count as censored. It may depend on the time waited so far
//    (hazard.h). Waiting also costs agents who come back after a match (returns.h). Values that
//    drift are moved to their present level (level.h). The horizon is 0.8 to 2.2 mean stays, and
//    aims at 600 arrivals a side. A market with more than 1,200 agents a side in a horizon, or
//    waiting, is studied as a sample of that size, which errs towards lower prices. Over 256
//    features, the sample is smaller.
// 2. Solve (this file, future.h). Draw at least three futures from the waiting agents and the
//    recent arrivals, and solve each as a matching problem with hindsight. Its duals say what each
//    future agent could get elsewhere. They are discounted, because hindsight overstates them.
// 3. Price (forecast_pricer.h, stopping.h). A real agent's price is the value of an optimal
//    stopping problem, whose offers are its best mates in the forecast.
// 4. Review (learner.h). Waiting agents are priced again in turn, and one whose price falls looks
//    for a mate. When a side is silent for longer than usual, the prices of its mates fall. After
//    about a horizon with no arrival, all prices go to 0 and the policy starts over.
// 5. Check (backtest.h, self_check.h). The period's real arrivals are played again under greedy,
//    under the forecast's prices, under lower ones and under fixed thresholds. The market follows
//    the rule that has done best, so its prices fall to 0 when waiting does not pay.
//
// With given scores, agents who have not met have no utility. A model of the scores so far supplies
// one (score_model.h), and the method is the same. A limit on abandonment becomes a cost
// (abandon_limit.h).
//
// A period lasts a sixth of a horizon, or 24 arrivals in a thin market. In a thick one it lasts a
// twelfth of the shorter mean stay, up to a whole horizon. It ends early if an arrival rate
// changes. All time spans and the smoothing scale with the market's own rates and
// utilities, so there is nothing to configure.
//
// At its deadline, an agent takes any mate whose own price the pair covers. If both sides have
// deadlines, a pair needs a margin before then, unless waiting is risky or costly.
//
// A solve reads the market as it was at the start of a period, and takes effect at the end. It is
// pure and gives the same bits on every machine, so the matches do not depend on
// when or where a solve runs.
#pragma once

#include "matcher/policy/adaptive/problem.h"

namespace matcher::internal {

// Draws futures, and forecasts what each of their agents could get from other mates.
Forecast LookAhead(const Problem& problem, const NewIndexFunction& new_index);

}  // namespace matcher::internal
