// What one pair is worth, by plain loops. The naive market's half of the arithmetic.
#pragma once

#include <optional>

#include "matcher/config.h"
#include "matcher/explanation.h"

namespace matcher::test {

bool ClassesAgree(const Agent& a, const Agent& b);
// Null if the two are compatible.
uint64_t RuledOut::*Objection(const Utility& utility, const Visit& a, const Visit& b);

// Unset if the pair is too far apart or its utility is not finite. Not for ScoresUtility.
std::optional<double> PairUtility(const Utility& utility, const Agent& buyer, const Agent& seller);

double Price(const Policy& policy, const Agent& agent);

}  // namespace matcher::test
