#pragma once

#include <cstdint>
#include <memory>
#include <utility>

#include "matcher/base/hash_tables.h"
#include "matcher/packed_visit.h"
#include "matcher/pool/chunked_vector.h"

namespace matcher::internal {

// An agent's class and the classes that it accepts, as bits of the market's class table.
struct ClassBits {
  uint64_t own = 0;      // 0 without a class.
  uint64_t accepts = 0;  // 0 accepts all.

  bool Accepts(const ClassBits& other) const { return accepts == 0 || (accepts & other.own) != 0; }
  bool CompatibleWith(const ClassBits& other) const {
    return Accepts(other) && other.Accepts(*this);
  }

  bool operator==(const ClassBits&) const = default;
  template <typename Hash>
  friend Hash AbslHashValue(Hash hash, const ClassBits& bits) {
    return Hash::combine(std::move(hash), bits.own, bits.accepts);
  }
};

// A packed visit whose fields can be read in place, which the public class does not promise.
class OpenVisit : public PackedVisit {
 public:
  OpenVisit() = default;
  explicit OpenVisit(const Visit& visit) : PackedVisit(visit) {}
  explicit OpenVisit(PackedVisit visit) : PackedVisit(std::move(visit)) {}

  using PackedVisit::arrival_time;
  using PackedVisit::Avoids;
  using PackedVisit::deadline;
  using PackedVisit::features;
  using PackedVisit::Filter;
  using PackedVisit::first_rest_end;
  using PackedVisit::has_filters;
  using PackedVisit::has_texts;
  using PackedVisit::HasTagsFor;
  using PackedVisit::HasTried;
  using PackedVisit::id;
  using PackedVisit::IsInRangesOf;
  using PackedVisit::ListFilters;
  using PackedVisit::location;
  using PackedVisit::max_distance;
  using PackedVisit::side;
  using PackedVisit::value;
};

inline constexpr uint32_t kNowhere = UINT32_MAX;

// The market's record of a visit, kept while it waits and while its match can be declined.
struct Waiter {
  using Scores = HashMap<Waiter*, double>;

  Side side() const { return visit.side(); }
  bool pooled() const { return slot != kNowhere; }
  bool present() const { return !matched || (offered && !withdrew); }
  // After a decline.
  bool CanReturnAt(double time) const {
    return !id_came_back && !withdrew && visit.deadline() > time;
  }

  OpenVisit visit;
  uint64_t token = 0;  // The visit's, here so that ties need not load it.
  union {
    double price = 0;   // Unless it is matched;
    uint64_t match_id;  // and if it is.
  };
  ClassBits classes;
  // Each scored pair is listed at both ends.
  std::unique_ptr<Scores> scores;
  // Its places in the pool and in the two timer queues.
  uint32_t slot = kNowhere;
  uint32_t deadline_place = kNowhere;
  uint32_t last_call_place = kNowhere;
  bool picky : 1 = false;  // It may refuse or put off a mate for more than its class.
  bool matched : 1 = false;
  bool offered : 1 = false;   // Its match is an open offer.
  bool withdrew : 1 = false;  // Since it was matched.
  bool id_came_back : 1 = false;
  bool renewed : 1 = false;  // Its deadline was put off under the adaptive policy.
};

inline void DropScores(Waiter& waiter) {
  if (waiter.scores == nullptr) return;
  for (const auto& [other, utility] : *waiter.scores) other->scores->erase(&waiter);
  waiter.scores.reset();
}

// Added to a mate's, this gives buyer's value - seller's value.
inline double SignedValue(const OpenVisit& visit) {
  return visit.side() == Side::kBuyer ? visit.value() : -visit.value();
}

using Slots = ChunkedVector<Waiter*>;

}  // namespace matcher::internal
