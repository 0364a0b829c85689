#include "matcher/pool/compatibility.h"

#include <algorithm>
#include <cmath>
#include <optional>

#include "matcher/pool/geometry.h"

namespace matcher::internal {
namespace {

bool WithinReach(const OpenVisit& a, const OpenVisit& b) {
  const double reach = std::min(a.max_distance(), b.max_distance());
  if (reach == kNever) return true;
  const std::optional<Location> from = a.location();
  const std::optional<Location> to = b.location();
  if (!from || !to) return false;
  // A degree of latitude is longer than this, which settles most pairs without a sine.
  constexpr double kLessThanADegreeKm = 111;
  if (std::abs(from->latitude - to->latitude) * kLessThanADegreeKm > reach + 1e-6) return false;
  return DistanceKm(*from, *to) <= reach;
}

}  // namespace

Conflict ConflictOfTerms(const OpenVisit& one, const OpenVisit& other, double now) {
  if (!WithinReach(one, other)) return Conflict::kDistance;
  if (!one.HasTagsFor(other) || !other.HasTagsFor(one)) return Conflict::kTags;
  if (!one.IsInRangesOf(other) || !other.IsInRangesOf(one)) return Conflict::kRanges;
  if (one.Avoids(other.id()) || other.Avoids(one.id())) return Conflict::kExclusion;
  if (std::max({now, one.ready_time(), other.ready_time()}) >
      std::min(one.latest_start_time(), other.latest_start_time()))
    return Conflict::kStartTime;
  return Conflict::kNone;
}

bool IsPicky(const Visit& visit) {
  const Agent& agent = visit.agent;
  return !agent.excludes.empty() || !visit.declined.empty() || !visit.rests.empty() ||
         !visit.tried.empty() || agent.max_distance || !agent.required_tags.empty() ||
         !agent.ranges.empty() || agent.latest_start_time;
}

}  // namespace matcher::internal
