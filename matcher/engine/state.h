#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/container/btree_set.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "matcher/engine/due_list.h"
#include "matcher/engine/rechecks.h"
#include "matcher/engine/roster.h"
#include "matcher/engine/snapshot_copy.h"
#include "matcher/event.h"
#include "matcher/policy/rule_set.h"
#include "matcher/pool/class_table.h"
#include "matcher/pool/pool.h"
#include "matcher/pool/timer_queue.h"
#include "matcher/snapshot.h"
#include "matcher/trial/ledger.h"
#include "matcher/utility/utility_function.h"

namespace matcher::internal {

// A match that can still be declined.
struct OpenMatch {
  BySide<Waiter*> waiters;
  double utility = 0;
  double time = 0;
  MatchCause cause = MatchCause::kArrival;
  std::unique_ptr<Offer> offer;  // Null once it stands.
  double start_time = 0;
};

inline void DropEndedRests(Visit& visit, double time) {
  std::erase_if(visit.rests, [&](const Rest& rest) { return rest.until <= time; });
}

// Who is in a market. Only events change it, so a live market and a rebuilt one cannot differ.
// It decides nothing.
class State {
 public:
  // A simulation may give a `stand_in`, which then values pairs in place of the config's utility.
  static absl::StatusOr<std::unique_ptr<State>> Create(MarketConfig config,
                                                       UtilityPtr stand_in = nullptr);
  Snapshot TakeSnapshot() const;
  // The same in parts, between which the market may change. ContinueSnapshot copies about `count`
  // agents, and at the end returns the snapshot, which still needs Arrange.
  void BeginSnapshot() { copy_ = std::make_unique<SnapshotCopy>(*this); }
  std::optional<Snapshot> ContinueSnapshot(size_t count);
  void DropSnapshot() { copy_.reset(); }

  // Ends a restore.
  void BuildIndexes();

  // Whether an event from outside can be applied.
  absl::Status CheckFits(const Event& event) const;

  // Leaves an agent that arrives, changes or returns outside its pool until Settle, so that one
  // who matches at once is never indexed.
  void Apply(const Event& event);
  // The first such agent, or null. Settle puts it in its pool.
  Waiter* unsettled() const { return unsettled_.empty() ? nullptr : unsettled_.front(); }
  void Settle();

  // Also makes final the matches whose window has closed.
  void AdvanceClock(double time);

  // A paced state forgets only a few final matches or skipped rechecks at a time, and leaves the
  // rest to Tidy. That shows in no event.
  void set_paced(bool paced) { tidied_at_once_ = paced ? 16 : SIZE_MAX; }
  bool untidy() const { return HasFinalMatch() || rechecks_.skipping(); }
  void Tidy();
  // Whether the waiter is only left over from a final match.
  bool IsFinal(const Waiter& waiter) const {
    return waiter.matched && !waiter.offered && FindOpenMatch(waiter.match_id, time_) == nullptr;
  }

  // After a new config or a switch, each pooled agent must be given its new price and timers.
  bool refitting() const { return refit_.passed_token < refit_.last_token; }
  void RefitSome();
  void FinishRefit();

  // In a trial, if the turn has changed by `time`: moves the clock to the last such switch, gives
  // the market to that arm, and returns true. Earlier switches would leave no trace, and none needs
  // an event.
  bool SwitchUntil(double time);
  // Moves the clock to the rule's next review, and makes it. That depends on
  // nothing but the events so far, so it needs none of its own. Gives the tokens of those whose
  // prices fell.
  std::vector<uint64_t> ReviewPrices();
  // Makes all reviews up to `time`, and adds their tokens to `cheaper`. Reviews wait for a solve
  // that is overdue, so a long downtime has few.
  void ReviewPricesUntil(double time, std::vector<uint64_t>& cheaper);

  // Does nothing unless the visit is in an open match.
  void MarkWithdrawn(uint64_t token);

  // Counts the next waiter of wait_limits() as overdue, and returns it.
  Waiter& PassWaitLimit();

  // Checks all of `agent` but its id, and that its classes fit.
  absl::Status CheckAdmissible(const Agent& agent) const;
  // The same for a command's agent. Stored history may have settled on features without `distance`,
  // but a new market never does.
  absl::Status CheckNewcomer(const Agent& agent) const;
  // Checks that, as if it took the place of whoever has its id.
  absl::Status CheckClassRoom(const Agent& agent) const;
  absl::Status CheckNextConfig(const MarketConfig& config) const;

  Waiter* FindWaiting(absl::string_view id) const {
    Waiter* waiter = roster_.Find(id);
    return waiter != nullptr && !waiter->matched ? waiter : nullptr;
  }
  Waiter* FindPooled(uint64_t token) const {
    Waiter* waiter = roster_.Find(token);
    return waiter != nullptr && waiter->pooled() ? waiter : nullptr;
  }
  // Passes `use` the pooled agents after `passed_token` and up to `last_token`, and moves the first
  // on. Returns true if `use` stopped it, by returning false.
  template <typename Use>
  bool PassPooled(uint64_t& passed_token, uint64_t last_token, Use use) const {
    bool stopped = false;
    roster_.ForEachAfter(passed_token, [&](Waiter& waiter) {
      if (waiter.token > last_token) return false;
      passed_token = waiter.token;
      stopped = waiter.pooled() && !use(waiter);
      return !stopped;
    });
    if (!stopped) passed_token = last_token;
    return stopped;
  }
  // One who waits, or would again if its offer timed out.
  Waiter* FindPresent(absl::string_view id) const {
    Waiter* waiter = roster_.Find(id);
    return waiter != nullptr && waiter->present() ? waiter : nullptr;
  }
  // Null if the match will be final or timed out at `time`.
  const OpenMatch* FindOpenMatch(uint64_t match_id, double time) const;
  const OpenMatch& MatchOf(const Waiter& party) const {
    return (party.offered ? offers_ : open_matches_).at(party.match_id);
  }
  size_t match_count() const { return open_matches_.size() + offers_.size(); }
  const OpenMatch& next_offer() const { return offers_.at(offer_deadlines_.next()); }
  // What a match made now would need.
  std::optional<Offer> NewOffer() const;
  // Those of `asked` who can return at `time`, perhaps with a new time to live.
  BySide<bool> WhoCanReturn(const OpenMatch& match, BySide<bool> asked, bool new_ttl,
                            double time) const;

  // A waiter for a lookup, which the market does not keep; unset if it accepts nobody's class.
  // Requires CheckAdmissible.
  std::optional<Waiter> MakeSeeker(const Agent& agent, double now) const;
  std::unique_ptr<Index> NewIndex() const { return utility_->NewIndex(); }

  const MarketConfig& config() const { return *config_; }
  const std::shared_ptr<const MarketConfig>& shared_config() const { return config_; }
  const UtilityFunction& utility() const { return *utility_; }
  const RuleSet& rules() const { return rules_; }
  const Rule& rule() const { return rules_.deciding(); }
  // The rule's, at hand because every command asks.
  const std::optional<BatchRule>& batch_rule() const { return batch_rule_; }
  // Unset without a trial, and until its first arrival.
  const std::optional<TrialLedger>& ledger() const { return ledger_; }
  // When the deciding rule's turn began, and when it ends.
  double turn_start() const { return turn_start_; }
  double turn_end() const { return turn_end_; }
  const Roster& roster() const { return roster_; }
  const BySide<Pool>& pools() const { return pools_; }
  const MarketStats& stats() const { return stats_; }
  uint64_t sequence() const { return sequence_; }
  double time() const { return time_; }
  double last_event_time() const { return last_event_time_; }
  bool last_event_was_batch() const { return last_event_was_batch_; }
  std::optional<double> first_arrival_time() const { return first_arrival_time_; }
  const TimerQueue& deadlines() const { return deadlines_; }
  // Holds only calls that lie ahead. The engine removes each as it makes it.
  TimerQueue& last_calls() { return last_calls_; }
  const TimerQueue& last_calls() const { return last_calls_; }
  const DueList& offer_deadlines() const { return offer_deadlines_; }
  const DueList& activations() const { return activations_; }
  // They stand still while a side is empty, and so does next_recheck_time.
  Rechecks& rechecks() { return rechecks_; }
  const Rechecks& rechecks() const { return rechecks_; }
  double next_recheck_time() const {
    return pools_.buyer.size() > 0 && pools_.seller.size() > 0 ? rechecks_.next_time() : kNever;
  }
  // These three hold only agents in a pool.
  const DueList& rest_ends() const { return rest_ends_; }
  const DueList& wait_limits() const { return wait_limits_; }
  const absl::btree_set<uint64_t>& overdue(Side side) const { return overdue_[side]; }
  // When the waiter will have waited for max_wait.
  double WaitLimit(const Waiter& waiter) const {
    return config_->max_wait && config_->max_wait_for[waiter.side()]
               ? waiter.visit.active_time() + *config_->max_wait
               : kNever;
  }

 private:
  friend class Restorer;
  friend class SnapshotCopy;

  explicit State(UtilityPtr stand_in) : stand_in_(std::move(stand_in)) {}

  void On(const Arrived& arrived);
  void On(const Updated& updated);
  void On(const Matched& matched);
  void On(const Withdrawn& withdrawn);
  void On(const Expired& expired);
  void On(const Declined& declined);
  void On(const Reconfigured& reconfigured);
  void On(const Retuned& retuned);
  void On(const Accepted& accepted);
  void On(const WithdrawnLate& withdrawn);
  void On(const Rested& rested);
  void On(const Activated& activated);
  void On(const Deferred& /*deferred*/) {}

  // `visit` is the waiter's, unpacked.
  void Describe(Waiter& waiter, const Visit& visit, bool priced = true);
  void ReleaseClasses(Waiter& waiter) { classes_.Release(std::exchange(waiter.classes, {})); }
  // False if the id is taken.
  bool AddMatch(uint64_t match_id, OpenMatch match);
  // Takes an offer out of offers_, and leaves it a plain match.
  OpenMatch EndOffer(uint64_t match_id);
  void Return(Waiter& waiter, const std::string& other_id, const Declined& declined);
  // For a rule with a memory, it returns the mates that had no score before and can match.
  std::vector<Mate> AddScores(Waiter& waiter, const std::vector<Score>& scores);
  // Adds `other` to `mates` if a rule with a memory should hear of their score.
  void AddIfMate(const Waiter& waiter, Waiter& other, std::vector<Mate>& mates) const;
  // False if the pair had a score already.
  static bool Link(Waiter& a, Waiter& b, PairScore score);
  void EnterPool(Waiter& waiter);
  // Those of a pooled waiter that depend on the config.
  void StartTimers(Waiter& waiter);
  void StopTimers(Waiter& waiter);
  void SetPrice(Waiter& pooled, double price);
  // Keeps a waiter out of its pool until its active time.
  void Park(Waiter& waiter);
  // Undoes EnterPool or Park, or drops one who is unsettled.
  void LeavePool(Waiter& waiter);
  void Depart(const Visit& visit, uint64_t SideStats::*count,
              void (Rule::*observe)(const Waiter&, double));
  void SetRecheckPeriod();
  UtilityPtr UtilityFor(Shape shape) const;
  // Compiles the utility for `shape`.
  void SetShape(Shape shape);
  // The same, and starts with new rules and empty pools.
  void SettleShape(Shape shape);
  Shape ShapeUnder(const MarketConfig& config) const;
  void Reschedule();
  absl::Status StartRules();
  // Reads the trial's schedule at the present time, and returns the arm whose turn it is.
  Arm FindTurn();
  // Call it once the config or the deciding rule has changed.
  void BeginRefit(bool reprice);
  // Moves everyone to new pools, which need BuildIndexes.
  void ReplacePools();
  // For an agent that begins to take part.
  void Welcome(Waiter& waiter, std::span<const Mate> scored);
  std::vector<Waiter*> AllWaiters() const;  // Oldest first.
  bool HasFinalMatch() const {
    return !open_matches_.empty() &&
           time_ >= open_matches_.begin()->second.time + config_->decline_window;
  }
  // Forgets the matches beyond max_waiting, and at most `most` whose window has closed.
  void CloseMatches(size_t most);
  // Call it before a waiter changes.
  void Preserve(const Waiter& waiter) {
    if (copy_ != nullptr) copy_->Preserve(waiter);
  }
  absl::Status CheckVisit(const VisitPtr& visit) const;
  absl::Status CheckWaiting(const VisitPtr& visit) const;
  absl::Status CheckActive(const VisitPtr& visit) const;
  absl::Status CheckParty(const VisitPtr& visit, uint64_t match_id, double time) const;
  absl::Status CheckUpdateFits(const Updated& updated) const;
  absl::Status CheckAcceptanceFits(const Accepted& accepted, double time) const;
  absl::Status CheckDeclineFits(const Declined& declined, double time) const;
  absl::Status CheckScoresFit(const Visit& visit, const std::vector<Score>& scores) const;

  UtilityPtr stand_in_;
  std::shared_ptr<const MarketConfig> config_;
  UtilityPtr utility_;
  RuleSet rules_;
  std::optional<BatchRule> batch_rule_;
  std::optional<TrialLedger> ledger_;
  double turn_start_ = -kNever;
  double turn_end_ = kNever;
  uint64_t sequence_ = 0;
  double time_ = -kNever;
  double last_event_time_ = -kNever;
  bool last_event_was_batch_ = false;
  std::optional<double> first_arrival_time_;
  Shape shape_;
  bool shape_open_ = true;  // Nobody is present, and the next arrival settles it.
  ClassTable classes_;
  MarketStats stats_;
  Roster roster_;
  BySide<Pool> pools_;
  std::vector<Waiter*> unsettled_;
  TimerQueue deadlines_{&Waiter::deadline_place};
  TimerQueue last_calls_{&Waiter::last_call_place};
  absl::btree_map<uint64_t, OpenMatch> open_matches_;  // By id, so also by time.
  absl::btree_map<uint64_t, OpenMatch> offers_;        // These join them once accepted.
  DueList offer_deadlines_;
  DueList rest_ends_;
  DueList wait_limits_;
  DueList activations_;
  BySide<size_t> scheduled_;
  Rechecks rechecks_;
  BySide<absl::btree_set<uint64_t>> overdue_;  // Tokens.
  struct Refit {
    uint64_t passed_token = 0;
    uint64_t last_token = 0;
    bool reprices = false;
  };
  Refit refit_;
  size_t tidied_at_once_ = SIZE_MAX;
  std::unique_ptr<SnapshotCopy> copy_;  // Null unless a snapshot is being taken in parts.
};

}  // namespace matcher::internal
