// What a config says about pairs: its utility, and the formulas beside it.
#pragma once

#include "absl/status/status.h"
#include "matcher/config.h"
#include "matcher/utility/needs.h"
#include "matcher/utility/utility_function.h"

namespace matcher::internal {

// Names the field that is wrong. All the functions below require it.
absl::Status CheckUtility(const MarketConfig& config);

// A surplus with no `distance` counts as one between locations.
Needs NeedsOf(const MarketConfig& config);

// The shape that a market settles on if `agent` is its first arrival.
Shape ShapeOf(const MarketConfig& config, const Agent& agent);
// The shape under a new config, of a market that had `shape`. `agent` is its oldest, or has only a
// location.
Shape NextShape(const MarketConfig& before, Shape shape, const MarketConfig& config,
                const Agent& agent);

UtilityPtr CompileUtility(const MarketConfig& config, Shape shape);

// Whether pairs are worth the same under both, whatever their priority. Custom utilities cannot be
// compared, and count as the same.
bool SameUtility(const MarketConfig& one, const MarketConfig& other);

}  // namespace matcher::internal
