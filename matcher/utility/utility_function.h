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

  Shape shape() const { return shape_; }
  virtual bool reads_scores() const { return false; }
  // Whether `agent` has all that the utility reads, and no scores that it would ignore.
  virtual absl::Status Check(const Agent& agent) const;
  // Whether distance is what rules the pair out. Only explanations ask.
  virtual bool IsTooFar(const OpenVisit& /*one*/, const OpenVisit& /*other*/) const {
    return false;
  }

  // Value, for two waiters of opposite sides and their unpacked agents, in either order.
  double ValueOf(const Waiter& seeker, const Agent& seekers_agent, const Waiter& other,
                 const Agent& others_agent) const;

 private:
  Shape shape_;
};

using UtilityPtr = std::shared_ptr<const UtilityFunction>;

}  // namespace matcher::internal
