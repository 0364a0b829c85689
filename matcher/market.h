// A two-sided market: the one place where matching decisions are made.
//
//   absl::StatusOr<Market> market = Market::Create(
//       {.utility = DotUtility{.dimensions = 2}, .policy = UtilityThreshold{.buyer = 0.5}});
//   std::vector<Event> events;
//   absl::Status status =
//       market->Arrive({.id = "ann", .side = Side::kBuyer, .features = {1, 0}}, 0.0, events);
//   status = market->Arrive({.id = "bo", .side = Side::kSeller, .features = {1, 1}}, 2.5, events);
//   // events: Arrived ann, Arrived bo, Matched ann and bo with utility 1.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "matcher/agent.h"
#include "matcher/config.h"
#include "matcher/event.h"
#include "matcher/explanation.h"
#include "matcher/snapshot.h"

namespace matcher {

class Market;

namespace internal {
class Engine;
Market MarketOver(std::unique_ptr<Engine> engine);
const Engine& EngineOf(const Market& market);
Engine& EngineOf(Market& market);
}  // namespace internal

// The same commands always give the same events. A market has no clock, thread or lock: calls
// must not overlap, unless all are const.
//
// A command takes the time, first plays out the deadlines, last calls, offers, batches and all else
// that is due by then, and appends all that happened to `events`. Time never goes back: a late
// command happens now. Malformed input changes nothing. A refusal that depends on who waits changes
// nothing either, unless something was due that could decide it; so keep `events` whatever the
// status. After an exception, such as std::bad_alloc, a market can only be destroyed.
class Market {
 public:
  static absl::StatusOr<Market> Create(MarketConfig config);
  static absl::StatusOr<Market> Restore(const Snapshot& snapshot);

  Market(Market&&) noexcept;
  Market& operator=(Market&&) noexcept;
  ~Market();

  // ALREADY_EXISTS if the id is waiting or in an offer; RESOURCE_EXHAUSTED if the market is full.
  absl::Status Arrive(Agent agent, double time, std::vector<Event>& events);
  // With the time at which the agent's source saw it so, as in AgentUpdate.
  absl::Status Arrive(Agent agent, double observed_time, double time, std::vector<Event>& events);

  // NOT_FOUND if the visit is not waiting. If its match can still be declined, a WithdrawnLate
  // event then keeps it from returning.
  absl::Status Withdraw(VisitRef visit, double time, std::vector<Event>& events);

  // The agent keeps its seniority, and the policy looks at it as at an arrival. A party to an offer
  // can be updated too. An update that was observed too early is OK, and gives no Updated event
  // unless it puts the deadline off.
  absl::Status Update(VisitRef visit, AgentUpdate update, double time, std::vector<Event>& events);

  // Undoes a match; NOT_FOUND once it is final. A party asked to return does so with its
  // seniority, and may match at once, unless it has withdrawn, its deadline has passed, its id has
  // come back or its classes no longer fit. The buyer returns first. The two never meet again, or
  // not for `retry_after`.
  absl::Status Decline(uint64_t match_id, BySide<bool> returns, double time,
                       std::vector<Event>& events);

  absl::Status Decline(uint64_t match_id, BySide<bool> returns, double retry_after, double time,
                       std::vector<Event>& events);

  // NOT_FOUND once the match is final, declined or timed out; FAILED_PRECONDITION if a party to the
  // offer has withdrawn. OK with no event if that side need not accept, or has already.
  absl::Status Accept(uint64_t match_id, Side side, double time, std::vector<Event>& events);

  // Pairs two waiting agents, whatever the policy. A `utility` stands in for the market's own, or
  // for a missing score. NOT_FOUND unless both wait; FAILED_PRECONDITION if they are incompatible,
  // the pair is not above min_utility, or the market is paused.
  absl::Status Match(BySide<VisitRef> visits, std::optional<double> utility, double time,
                     std::vector<Event>& events);

  // Lets the policy look at everyone who waits, oldest first, as at an arrival.
  absl::Status Rematch(double time, std::vector<Event>& events);

  // Changes anything but the utility. Those within a last call's lead time get it now, and so do
  // those beyond max_wait. Then it does as Rematch, unless `rematch` is false. Callables cannot be
  // compared, so the new config's callable replaces the old.
  absl::Status Reconfigure(MarketConfig config, double time, std::vector<Event>& events);
  absl::Status Reconfigure(MarketConfig config, bool rematch, double time,
                           std::vector<Event>& events);

  // Also runs a batch due at exactly `time`, which other commands leave open for more arrivals.
  // Any later event at that same instant opens the batch again.
  absl::Status AdvanceTime(double time, std::vector<Event>& events);

  // Moves the clock over a time in which nobody could use the market, as after a restart. Whatever
  // came due meanwhile happens once, at `time`, in this order: expiries, last calls, max_wait, the
  // ends of rests, a batch, and the timeouts of offers.
  absl::Status Resume(double time, std::vector<Event>& events);

  // The `k` best mates for `agent` with a utility above min_utility, best first in the order that
  // the policy ranks them. Its thresholds do not apply. If its id is waiting, its declines do.
  absl::StatusOr<std::vector<Candidate>> FindCandidates(const Agent& agent, size_t k) const;

  // NOT_FOUND if the visit is not waiting.
  absl::StatusOr<Explanation> Explain(VisitRef visit) const;

  // Repeats the next event of a market with the same history, without deciding again. An event
  // that does not fit is refused and changes nothing. Visits that the market already knows need
  // only their id and token. Rebuild through the last event of a command, never to the middle.
  // The clock is then at that event, even if the other market's had moved on in silence.
  absl::Status Apply(const Event& event);

  Snapshot TakeSnapshot() const;

  // Null if the id is not waiting.
  VisitPtr FindWaiting(std::string_view id) const;
  // The open offer that the id is a party to, with both parties as they are now.
  std::optional<Matched> FindOffer(std::string_view id) const;
  // What a pair must be worth on account of this agent. 0 if the id is not waiting, or the policy
  // has no prices.
  double PriceOf(std::string_view id) const;
  // Up to `limit` waiting agents with a token above `after_token`, oldest first.
  std::vector<VisitPtr> ListWaiting(uint64_t after_token, size_t limit) const;

  const MarketConfig& config() const;
  const MarketStats& stats() const;
  uint64_t sequence() const;  // Of the last event.
  double time() const;
  // When AdvanceTime next has work to do, or kNever.
  double NextDueTime() const;

 private:
  friend Market internal::MarketOver(std::unique_ptr<internal::Engine> engine);
  friend const internal::Engine& internal::EngineOf(const Market& market);
  friend internal::Engine& internal::EngineOf(Market& market);
  explicit Market(std::unique_ptr<internal::Engine> engine);

  std::unique_ptr<internal::Engine> engine_;
};

// The vector instruction set that lookups use on this machine, such as "AVX2".
std::string_view InstructionSet();

}  // namespace matcher
