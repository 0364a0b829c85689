// When to match: the one thing that the engine knows about a policy.
//
//   class TenOrMore final : public Rule {
//    public:
//     double MinRank(const Waiter&, const Pool&, double) const override { return 10; }
//   };
//
// That is a whole policy. A mate's rank is the pair's utility and priority less the mate's price,
// and an agent takes the mate of the highest rank if that reaches its MinRank.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "absl/status/status.h"
#include "matcher/config.h"
#include "matcher/event.h"
#include "matcher/policy/job.h"
#include "matcher/policy/learning.h"
#include "matcher/pool/pool.h"
#include "matcher/snapshot.h"
#include "matcher/utility/utility_function.h"

namespace matcher::internal {

// When to batch, and how.
struct BatchRule {
  double window = 0;
  double floor = 0;
  // Set to draw a random part of the thick side.
  std::optional<uint64_t> seed;
  bool plans = false;  // A pair matches only if its seller must leave before the next batch.
};

// A rule may change only when it observes or wakes. Recovery repeats those calls and no others, so
// a rebuilt market has the same rule as the live one. A rule never makes a match itself.
class Rule {
 public:
  virtual ~Rule() = default;

  // Deciding.

  // The least rank for which `seeker` matches when it arrives or changes. -kNever takes any mate,
  // and kNever, which is infinity, takes none. `opposite` has the whole other side, compatible or
  // not.
  virtual double MinRank(const Waiter& seeker, const Pool& opposite, double now) const = 0;
  // What a mate must give up to have the waiter, whose unpacked agent is `agent`.
  virtual double Price(const Waiter& /*waiter*/, const Agent& /*agent*/, double /*now*/) const {
    return 0;
  }
  // How long before its deadline a waiter gets a last call, and the least rank that it then takes.
  virtual std::optional<double> last_call_lead() const { return std::nullopt; }
  virtual double LastRank(const Waiter& /*waiter*/) const { return kNever; }
  virtual std::optional<BatchRule> batch() const { return std::nullopt; }
  // For an explanation: how many more mates must wait before `seeker` takes any.
  virtual uint64_t MatesLacking(const Waiter& /*seeker*/, const Pool& /*opposite*/) const {
    return 0;
  }

  // Observing.

  // Comes before each event.
  virtual void PassTime(double /*now*/, BySide<size_t> /*waiting*/) {}
  // The waiter is not yet in its pool, and has its price unless the deciding rule has a memory and
  // gives it one now. `scored` are the mates that its scores let it match.
  virtual void OnArrival(Waiter& /*waiter*/, std::span<const Mate> /*scored*/,
                         const Pool& /*opposite*/, double /*now*/) {}
  // Comes before OnArrival for one who was scheduled, whose token is older than `sequence`, the
  // event's. A rule hears nothing of an agent while it is scheduled.
  virtual void OnActivation(const Waiter& /*waiter*/, uint64_t /*sequence*/) {}
  // An update has given it scores with these mates for the first time.
  virtual void OnNewScores(const Waiter& /*waiter*/, std::span<const Mate> /*scored*/) {}
  // Comes before the waiter takes an update, which may leave its deadline as it is.
  virtual void OnNewDeadline(Waiter& /*waiter*/, double /*deadline*/, double /*now*/) {}
  // An update or a decline has given it a new visit, with which it is about to look for a mate.
  virtual void OnNewVisit(const Waiter& /*waiter*/) {}
  // These three come after OnExit. An agent that an update schedules again counts as withdrawn.
  virtual void OnMatch(const Waiter& /*waiter*/, double /*now*/) {}
  virtual void OnWithdrawal(const Waiter& /*waiter*/, double /*now*/) {}
  virtual void OnExpiry(const Waiter& /*waiter*/, double /*now*/) {}
  // The waiter has entered or left its pool, for whatever reason. Recovery also pools a waiter who
  // matched at once, and pools every waiter of a snapshot again, so these must leave no trace.
  virtual void OnEntry(Waiter& /*waiter*/) {}
  virtual void OnExit(const Waiter& /*waiter*/) {}
  // True if the rule has taken up a new config, and its prices stand. If not, it is replaced.
  virtual bool Adopt(const MarketConfig& /*config*/, const UtilityPtr& /*utility*/) {
    return false;
  }

  // In a trial, a rule that does not decide still observes and solves. The waiters' prices are then
  // another rule's, and it makes no reviews. Each call must leave a rule as if no earlier one had
  // been made, because recovery repeats only the last.
  virtual void SetDeciding(bool /*deciding*/, double /*now*/) {}

  // Waking.

  struct NewPrice {
    Waiter* waiter = nullptr;
    double price = 0;
  };
  // At this time the market calls Review, which must move it on. Each pooled waiter whose price
  // falls then looks for a mate.
  virtual double review_time() const { return kNever; }
  virtual std::vector<NewPrice> Review() { return {}; }
  // At this time the market takes the result of job(), and gives it back in a Retuned event. So
  // recovery never runs a job.
  virtual double solve_time() const { return kNever; }
  virtual Job* job() const { return nullptr; }
  virtual absl::Status CheckFits(const Retuned& /*retuned*/) const {
    return absl::InvalidArgumentError("no forecast is due");
  }
  virtual void OnRetuned(const Retuned& /*retuned*/, double /*now*/) {}
  virtual std::optional<Learning> Report() const { return std::nullopt; }

  // Saving. `waiters` are all that the market holds, matched or not, oldest first.

  // Restore is called only if it does.
  virtual bool has_memory() const { return false; }
  // The result's bytes are empty if and only if it has no memory.
  virtual Snapshot::Learned Save(std::span<Waiter* const> /*waiters*/) const { return {}; }
  // For a new rule, before the waiters enter their pools; it may set their prices. The bytes
  // cannot be trusted, but the visits are valid.
  virtual absl::Status Restore(const Snapshot::Learned& /*learned*/,
                               std::span<Waiter* const> /*waiters*/) {
    return absl::OkStatus();
  }
};

// "Strictly above `threshold`" as a least value.
inline double Above(double threshold) { return std::nextafter(threshold, kNever); }

}  // namespace matcher::internal
