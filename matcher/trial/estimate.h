// Estimates what each policy of a trial would have earned alone.
//
// 1. A period starts with the pool that the one before left. So the start of every period is left
//    out, for about two mean waits, and at most for half of the period.
// 2. Each pair of periods gives one difference between the arms, which is adjusted for how the two
//    periods' arrivals differ in number and value. A side whose arrivals depend on the policy, as
//    those of a fleet do, is not adjusted for.
// 3. If one arm still leaves more buyers and sellers waiting than it found, each such pair is worth
//    between nothing and what a pair of arrivals earns. The estimate takes the middle, and its
//    interval both ends.
#pragma once

#include "matcher/config.h"
#include "matcher/trial/ledger.h"
#include "matcher/trial/result.h"

namespace matcher::internal {

// From the pairs of periods that lie between the two times, and had arrivals in both periods.
TrialResult EstimateTrial(const TrialLedger& ledger, const Costs& costs, double from, double to);

}  // namespace matcher::internal
