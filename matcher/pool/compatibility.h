// Who may meet whom, under any utility.
#pragma once

#include <cstdint>

#include "matcher/pool/waiter.h"

namespace matcher::internal {

enum class Conflict : uint8_t { kNone, kClass, kDistance, kTags, kRanges, kExclusion };

// The first, in that order, that either has with the other.
Conflict ConflictBetween(const Waiter& a, const Waiter& b);

// What Waiter::picky must be.
bool IsPicky(const Visit& visit);

}  // namespace matcher::internal
