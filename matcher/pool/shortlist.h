#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "absl/functional/function_ref.h"
#include "matcher/pool/compatibility.h"
#include "matcher/pool/waiter.h"

namespace matcher::internal {

struct Mate {
  Waiter* waiter = nullptr;
  double utility = 0;
  double rank = 0;  // By default, utility + priority - the mate's price.
};

// The best mates found so far for one seeker. It holds every rule about who may meet whom and who
// wins a tie, so that an index only has to offer each agent that might reach bar().
class Shortlist {
 public:
  // Up to this size, keeping order is quicker than a heap, and so Unordered is worst first.
  static constexpr size_t kMaxSorted = 32;

  enum class Order : uint8_t {
    kUtilityLessPrice,
    kUtility,
    kAge,  // A rank is the priority, or else -infinity.
  };
  struct Rules {
    size_t size = 1;
    double min_utility = 0;     // A mate's utility must be above this,
    double min_rank = -kNever;  // and its rank at least this.
    Order order = Order::kUtilityLessPrice;
    uint64_t max_token = UINT64_MAX;
    bool untried_only = false;
    bool overdue_only = false;
    bool unexpired_only = false;  // For a pool that may hold agents whose deadline has come.
    double now = 0;
  };
  using Filter = absl::FunctionRef<bool(const Waiter&)>;

  // Starts a new search, reusing the memory of the last. `seeker` must outlive it.
  void Reset(const Waiter& seeker, const Rules& rules);

  const Waiter& seeker() const { return *seeker_; }
  const Rules& rules() const { return rules_; }

  // If not, an index must take every price for 0.
  bool priced() const { return rules_.order == Order::kUtilityLessPrice; }

  // No agent ranked below this can enter. It only rises.
  double bar() const { return bar_; }

  // False if no agent can enter that has at most this utility and rank, and at least this token.
  bool CouldTake(double utility, double rank, uint64_t token) const {
    if (utility <= rules_.min_utility || rank < bar_ || token > rules_.max_token) return false;
    return rank > bar_ || mates_.size() < rules_.size || token < mates_.front().waiter->token;
  }

  bool Compatible(const Waiter& other) const {
    return other.token <= rules_.max_token &&
           ConflictBetween(*seeker_, other, rules_.now) == Conflict::kNone &&
           !(rules_.untried_only && HaveTried(*seeker_, other)) &&
           (other.overdue || !rules_.overdue_only) &&
           (!rules_.unexpired_only || other.visit.deadline() > rules_.now) &&
           (filter_ == nullptr || (*filter_)(other));
  }
  // One more test that a mate must pass, or null.
  void set_filter(const Filter* filter) { filter_ = filter; }

  // Does nothing if the pair is incompatible or not good enough.
  // In one search, every pair has a priority or none has.
  void Offer(Waiter& other, double utility, std::optional<double> priority = std::nullopt);

  // End the search: best first, or in no particular order.
  const std::vector<Mate>& Ranked();
  const std::vector<Mate>& Unordered() const { return mates_; }

 private:
  const Waiter* seeker_ = nullptr;
  Rules rules_;
  const Filter* filter_ = nullptr;
  double bar_ = 0;
  std::vector<Mate> mates_;  // Once full, the worst is first: sorted if short, or else a heap.
};

}  // namespace matcher::internal
