// What a pair is worth: the one thing that the engine knows about a utility.
//
//   class Ratio final : public UtilityFunction {
//    public:
//     double Value(const Pair& pair) const override {
//       return pair.buyer.value / pair.seller.value;
//     }
//   };
//
// That is a whole utility, with exact searches. Bound and NewIndex only make them faster.
#pragma once

#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>

#include "absl/status/status.h"
#include "matcher/agent.h"
#include "matcher/pool/index.h"

namespace matcher::internal {

// Which coordinates a utility reads from an agent. A market's first arrival settles them.
struct Shape {
  bool locations = false;
  size_t dimensions = 0;

  bool operator==(const Shape&) const = default;
};

// All that a utility says about a pair at one time.
struct Appraisal {
  bool compatible() const { return !unscored && std::isfinite(utility); }

  double utility = 0;  // Not finite if the pair is ruled out, for whatever reason.
  std::optional<double> priority;
  double travel_time = 0;
  bool unscored = false;   // It needs a score, and has none.
  bool forbidden = false;  // By `allow`.
  bool late = false;       // The seller's trip would make it start too late.
};

// Immutable, so that any thread may use it. It must be owned by a shared_ptr.
class UtilityFunction : public std::enable_shared_from_this<UtilityFunction> {
 public:
  struct Pair {
    const Agent& buyer;
    const Agent& seller;
    std::optional<double> score;  // The caller's own for this pair.
  };
  // What is known about a group of agents of one side.
  struct Group {
    double least_value = kNever;
    double most_value = -kNever;
  };

  explicit UtilityFunction(Shape shape = {}) : shape_(shape) {}
  virtual ~UtilityFunction() = default;

  // A result that is not finite rules the pair out. Both agents have passed Check.
  virtual double Value(const Pair& pair) const = 0;
  // At least the Value of `seeker` with any member of `group`, which is on the other side.
  virtual double Bound(const Agent& /*seeker*/, const Group& /*group*/) const { return kNever; }
  // An empty index that finds the very bits of Value. The default one calls Bound and Value.
  virtual std::unique_ptr<Index> NewIndex() const;

  // These three matter only to a utility that reads more than the two agents. The visits are of
  // opposite sides, in either order.
  virtual Appraisal Appraise(const OpenVisit& one, const OpenVisit& other,
                             std::optional<double> score, double now) const;
  // At least the pair's utility at any time from `now` to `until`.
  virtual double MostUntil(const OpenVisit& one, const OpenVisit& other,
                           std::optional<double> score, double now, double /*until*/) const {
    return Appraise(one, other, score, now).utility;
  }
  // The visit's priority, if it has one that is the same with every mate.
  virtual std::optional<double> OwnPriority(const OpenVisit& /*visit*/, double /*now*/) const {
    return std::nullopt;
  }

  Shape shape() const { return shape_; }
  virtual bool reads_scores() const { return false; }
  virtual bool requires_scores() const { return false; }  // A pair without one is incompatible.
  virtual bool reads_time() const { return false; }
  // Whether Appraise can find a pair unscored, forbidden or late.
  virtual bool may_refuse() const { return requires_scores(); }
  virtual bool has_travel_time() const { return false; }
  // Whether `agent` has all that the utility reads, and no scores that it would ignore.
  absl::Status Check(const Agent& agent) const;
  virtual absl::Status CheckTraits(const Agent& agent) const;
  // Whether distance is what rules the pair out. Only explanations ask.
  virtual bool IsTooFar(const OpenVisit& /*one*/, const OpenVisit& /*other*/) const {
    return false;
  }

  // Appraise, with the pair's score.
  Appraisal AppraiseWaiters(const Waiter& seeker, const Waiter& other, double now) const {
    return Appraise(seeker.visit, other.visit, seeker.ScoreWith(other, now), now);
  }

 private:
  Shape shape_;
};

// Calls `use` with each agent of the pool that has a score with the seeker, and that score.
template <typename Use>
void ForEachScoredMate(const Slots& slots, const Shortlist& shortlist, Use use) {
  if (shortlist.seeker().scores == nullptr) return;
  for (const auto& [other, score] : *shortlist.seeker().scores) {
    if (other->slot < slots.size() && slots[other->slot] == other &&
        score.HoldsAt(shortlist.rules().now))
      use(*other, score.utility);
  }
}

using UtilityPtr = std::shared_ptr<const UtilityFunction>;

}  // namespace matcher::internal
