// The two limits of a large market. The model must pass CheckSteadyState.
#pragma once

#include "matcher/theory/distribution/distribution.h"
#include "matcher/theory/prediction.h"
#include "matcher/theory/steady_state.h"

namespace matcher::internal {

// The fluid limit: each pool stays at the size where arrivals equal matches plus abandonments.
Prediction PredictByBalance(const MarketModel& model, const Prospects& prospects);

// The diffusion limit of greedy, whose pools are pure noise and so are absent from the fluid
// limit. One pool is always empty, and buyers less sellers is normal on each side of 0. The first
// entry of each law is the empty pool.
BySide<PoolLaw> GreedyPoolsByDiffusion(const MarketModel& model);

}  // namespace matcher::internal
