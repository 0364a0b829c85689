#pragma once

#include <cstdint>
#include <memory>
#include <optional>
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

  using PackedVisit::active_time;
  using PackedVisit::agent_class;
  using PackedVisit::arrival_time;
  using PackedVisit::attribute;
  using PackedVisit::Avoids;
  using PackedVisit::deadline;
  using PackedVisit::features;
  using PackedVisit::Filter;
  using PackedVisit::first_rest_end;
  using PackedVisit::has_filters;
  using PackedVisit::has_texts;
  using PackedVisit::has_times;
  using PackedVisit::HasTag;
  using PackedVisit::HasTagsFor;
  using PackedVisit::HasTried;
  using PackedVisit::id;
  using PackedVisit::IsInRangesOf;
  using PackedVisit::latest_start_time;
  using PackedVisit::ListFilters;
  using PackedVisit::location;
  using PackedVisit::max_distance;
  using PackedVisit::ready_time;
  using PackedVisit::side;
  using PackedVisit::value;
};

inline constexpr uint32_t kNowhere = UINT32_MAX;

struct PairScore {
  bool HoldsAt(double time) const { return time < deadline; }

  double utility = 0;
  double deadline = kNever;
};

// The market's record of a visit, kept while it waits and while its match can be declined.
struct Waiter {
  using Scores = HashMap<Waiter*, PairScore>;

  Side side() const { return visit.side(); }
  bool pooled() const { return slot != kNowhere; }
  bool present() const { return !matched || (offered && !withdrew); }
  std::optional<double> ScoreWith(const Waiter& other, double now) const {
    if (scores == nullptr) return std::nullopt;
    const auto found = scores->find(&other);
    if (found == scores->end() || !found->second.HoldsAt(now)) return std::nullopt;
    return found->second.utility;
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
  bool scheduled : 1 = false;  // It waits outside its pool until its active time.
  bool overdue : 1 = false;    // It is in its pool, and has waited for max_wait.
  bool renewed : 1 = false;    // Its deadline was put off under the adaptive policy.
};

inline void DropScores(Waiter& waiter) {
  if (waiter.scores == nullptr) return;
  for (const auto& [other, score] : *waiter.scores) other->scores->erase(&waiter);
  waiter.scores.reset();
}

// Added to a mate's, this gives buyer's value - seller's value.
inline double SignedValue(const OpenVisit& visit) {
  return visit.side() == Side::kBuyer ? visit.value() : -visit.value();
}

using Slots = ChunkedVector<Waiter*>;

}  // namespace matcher::internal
