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

// How the parties to a declined match return.
struct DeclineTerms {
  // The two can match each other again after this long; if it is unset, never.
  std::optional<double> retry_after;
  // A new time to live for those who return, even if their deadline has passed.
  std::optional<double> ttl;
};

// The same commands always give the same events. A market has no clock, thread or lock: calls
// must not overlap, unless all are const.
//
// Each command takes the current time. It first processes everything that is due by then, such as
// deadlines, last calls, offer timeouts and batches, and it appends all that happens to `events`.
// Time never goes back: a command with an earlier time runs at the market's time.
//
// Malformed input returns a status that names the field, and changes nothing. A refusal that
// depends on who is waiting, such as NOT_FOUND, may come after due work that could affect it has
// been processed, so keep `events` whatever the status. After an exception, such as std::bad_alloc,
// a market can only be destroyed.
class Market {
 public:
  static absl::StatusOr<Market> Create(MarketConfig config);
  static absl::StatusOr<Market> Restore(const Snapshot& snapshot);

  Market(Market&&) noexcept;
  Market& operator=(Market&&) noexcept;
  ~Market();

  // ALREADY_EXISTS if the id is waiting or in an offer; RESOURCE_EXHAUSTED if the market is full.
  absl::Status Arrive(Agent agent, double time, std::vector<Event>& events);
  // The same, with the time at which the caller observed the agent. See AgentUpdate::observed_time.
  absl::Status Arrive(Agent agent, double observed_time, double time, std::vector<Event>& events);

  // NOT_FOUND if the visit is not waiting. If its match can still be declined, a WithdrawnLate
  // event then keeps it from returning.
  absl::Status Withdraw(VisitRef visit, double time, std::vector<Event>& events);

  // The agent keeps its seniority, and the policy considers it as if it had just arrived. A party
  // to an offer can be updated too. A stale update (see AgentUpdate::observed_time) returns OK, and
  // gives no Updated event unless it extends the deadline.
  absl::Status Update(VisitRef visit, AgentUpdate update, double time, std::vector<Event>& events);

  // Undoes a match; NOT_FOUND once it is final. Each party set in `returns` goes back to the pool
  // with its seniority, the buyer first, and may match at once. A party cannot return if it has
  // withdrawn, its deadline has passed, its id has arrived again, its classes would exceed
  // kMaxClasses, or it lacks what a new utility reads. The two never match each other again, or, if
  // `retry_after` is given, not for that long.
  absl::Status Decline(uint64_t match_id, BySide<bool> returns, double time,
                       std::vector<Event>& events);

  absl::Status Decline(uint64_t match_id, BySide<bool> returns, double retry_after, double time,
                       std::vector<Event>& events);
  absl::Status Decline(uint64_t match_id, BySide<bool> returns, const DeclineTerms& terms,
                       double time, std::vector<Event>& events);

  // NOT_FOUND once the match is final, declined or timed out; FAILED_PRECONDITION if a party to the
  // offer has withdrawn. OK with no event if that side need not accept, or has already.
  absl::Status Accept(uint64_t match_id, Side side, double time, std::vector<Event>& events);

  // Pairs two waiting agents, whatever the policy. A `utility` stands in for the market's own, or
  // for a missing score. NOT_FOUND unless both wait; FAILED_PRECONDITION if they are incompatible,
  // the pair is not above min_utility, or the market is paused.
  absl::Status Match(BySide<VisitRef> visits, std::optional<double> utility, double time,
                     std::vector<Event>& events);

  // Lets the policy consider every waiting agent as if it had just arrived: the highest priority
  // first, and then the oldest.
  absl::Status Rematch(double time, std::vector<Event>& events);

  // Everyone keeps their place in line. FAILED_PRECONDITION if an agent who waits or is in an offer
  // lacks what the new utility or formulas read. Agents that are already within a last call's lead
  // time, or past max_wait, are handled at once. It then runs Rematch, unless `rematch` is false.
  absl::Status Reconfigure(MarketConfig config, double time, std::vector<Event>& events);
  absl::Status Reconfigure(MarketConfig config, bool rematch, double time,
                           std::vector<Event>& events);

  // Processes everything that is due by `time`. Unlike other commands, it also runs a batch that is
  // due at exactly `time`; they leave it open for more arrivals. A later event at that same time
  // opens the batch again.
  absl::Status AdvanceTime(double time, std::vector<Event>& events);

  // Moves the clock past a period in which the market was unavailable, as after a restart. Whatever
  // came due meanwhile happens once, at `time`, in this order: expiries, last calls, max_wait, the
  // ends of rests, activations, a batch, and the timeouts of offers.
  absl::Status Resume(double time, std::vector<Event>& events);

  // The `k` best mates for `agent` with a utility above min_utility, best first as the policy ranks
  // them. The policy's thresholds do not apply. If an agent with that id is waiting, the mates from
  // its declined matches are left out.
  absl::StatusOr<std::vector<Candidate>> FindCandidates(const Agent& agent, size_t k) const;

  // NOT_FOUND if the visit is not waiting.
  absl::StatusOr<Explanation> Explain(VisitRef visit) const;

  // Applies the next recorded event of a market with the same history, without running the policy.
  // An event that does not fit the market's state is refused and changes nothing. Visits that the
  // market already knows need only their id and token. Always apply all the events of a command.
  // Afterwards the clock is at the last event's time, even if the original market's clock had
  // advanced further without an event.
  absl::Status Apply(const Event& event);

  Snapshot TakeSnapshot() const;

  // Null if the id is not waiting.
  VisitPtr FindWaiting(std::string_view id) const;
  // The open offer that the id is a party to, with both parties as they are now.
  std::optional<Matched> FindOffer(std::string_view id) const;
  // The agent's price, which is what the policy estimates it to be worth if it keeps waiting. 0 if
  // the id is not waiting, or the policy has no prices.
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
