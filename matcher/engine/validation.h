// Checks of a caller's input that need no market state. Errors name the field.
#pragma once

#include "absl/status/status.h"
#include "matcher/agent.h"
#include "matcher/config.h"

namespace matcher::internal {

// Everything but the id, which a lookup does not need.
absl::Status CheckAgent(const Agent& agent);

// Everything in a stored visit that CheckAgent leaves out.
absl::Status CheckStay(const VisitPtr& visit);

// Everything but the policies, which RuleSet checks.
absl::Status CheckConfig(const MarketConfig& config);

}  // namespace matcher::internal
