// Who may meet whom, under any utility.
#pragma once

#include <algorithm>
#include <cstdint>

#include "matcher/pool/waiter.h"

namespace matcher::internal {

enum class Conflict : uint8_t { kNone, kClass, kDistance, kTags, kRanges, kExclusion, kStartTime };

// Each gives the first, in that order, that either has with the other. The first leaves out
// classes. Both take the seller to need no time to come.
Conflict ConflictOfTerms(const OpenVisit& one, const OpenVisit& other, double now);
inline Conflict ConflictBetween(const Waiter& a, const Waiter& b, double now) {
  if (!a.classes.CompatibleWith(b.classes)) return Conflict::kClass;
  return a.picky || b.picky ? ConflictOfTerms(a.visit, b.visit, now) : Conflict::kNone;
}

// When the pair would start if it were matched now.
inline double StartTime(const Agent& buyer, const Agent& seller, double now, double travel_time) {
  return std::max(buyer.ready_time.value_or(now),
                  std::max(now, seller.ready_time.value_or(now)) + travel_time);
}

// Whether an offer between the two has come to nothing before.
inline bool HaveTried(const Waiter& a, const Waiter& b) {
  return (a.picky && a.visit.HasTried(b.visit.id())) || (b.picky && b.visit.HasTried(a.visit.id()));
}

// What Waiter::picky must be.
bool IsPicky(const Visit& visit);

}  // namespace matcher::internal
