// Who may meet whom, under any utility.
#pragma once

#include <cstdint>

#include "matcher/pool/waiter.h"

namespace matcher::internal {

enum class Conflict : uint8_t { kNone, kClass, kDistance, kTags, kRanges, kExclusion };

// Each gives the first, in that order, that either has with the other. This one leaves out classes.
Conflict ConflictOfTerms(const OpenVisit& one, const OpenVisit& other);
inline Conflict ConflictBetween(const Waiter& a, const Waiter& b) {
  if (!a.classes.CompatibleWith(b.classes)) return Conflict::kClass;
  return a.picky || b.picky ? ConflictOfTerms(a.visit, b.visit) : Conflict::kNone;
}

// Whether an offer between the two has come to nothing before.
inline bool HaveTried(const Waiter& a, const Waiter& b) {
  return (a.picky && a.visit.HasTried(b.visit.id())) || (b.picky && b.visit.HasTried(a.visit.id()));
}

// What Waiter::picky must be.
bool IsPicky(const Visit& visit);

}  // namespace matcher::internal
