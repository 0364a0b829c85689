#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include "matcher/base/hash_tables.h"
#include "matcher/engine/agenda.h"
#include "matcher/engine/pace.h"
#include "matcher/engine/state.h"
#include "matcher/engine/sweep.h"
#include "matcher/explanation.h"
#include "matcher/policy/batch/batch.h"

namespace matcher::internal {

// Decides: turns commands and the passing of time into events, which it applies to its State.
// matcher/market.h has the contract of each command, and matcher/host.h explains paced work.
class Engine {
 public:
  using Events = std::vector<Event>;

  explicit Engine(std::unique_ptr<State> state) : state_(std::move(state)) {}

  // engine.cc
  absl::Status Arrive(Agent&& agent, double time, Events& events,
                      std::optional<double> observed_time = std::nullopt);
  absl::Status Withdraw(VisitRef visit, double time, Events& events);
  // For a stored late withdrawal that has no event, as in journal format 2.
  void MarkWithdrawn(uint64_t token) { state_->MarkWithdrawn(token); }
  // For a state that came straight from a Restorer.
  void BuildIndexes() { state_->BuildIndexes(); }
  absl::Status Update(VisitRef visit, AgentUpdate update, double time, Events& events);
  // This and Rematch only queue their sweeps, which are then due.
  absl::Status Reconfigure(MarketConfig config, bool rematch, double time, Events& events);
  // An event from Resume leaves the looks that were due, since that call may have been cut short.
  absl::Status Apply(const Event& event, bool from_resume = false);
  // How far the market's time is behind the date, by which callers stamp their observations.
  void set_clock_lag(double seconds) { clock_lag_ = seconds; }

  // Null does all that is due in one call. It must outlive its use.
  void set_pace(Pace* pace) {
    pace_ = pace;
    state_->set_paced(pace != nullptr);
  }

  // dispatch.cc
  struct ReturnTerms {
    std::optional<double> retry_after;
    std::optional<double> ttl;
  };
  absl::Status Decline(uint64_t match_id, BySide<bool> returns, const ReturnTerms& terms,
                       double time, Events& events);
  absl::Status Accept(uint64_t match_id, Side side, double time, Events& events);
  absl::Status Match(BySide<VisitRef> visits, std::optional<double> utility, double time,
                     Events& events);

  // timeline.cc
  absl::Status AdvanceTime(double time, Events& events);
  // Plays out what is due and not deferred, and moves the clock to `time`, which must be finite.
  absl::Status RunUntil(double time, bool close_instant, Events& events) {
    return Play(time, close_instant, /*overrun=*/false, events);
  }
  // The same, with what is deferred.
  absl::Status Work(double time, bool close_instant, Events& events) {
    return Play(time, close_instant, /*overrun=*/true, events);
  }
  double NextDueTime() const;
  bool HasWorkBefore(double time) const;
  // Not in a batch. Deferred::until explains the time, which must not be before the market's.
  void Defer(double until, Events& events);
  // For a replay: does the steps that a server had done by `time`, and then defers the rest.
  void RepeatDeferral(uint64_t steps, double until, double time, Events& events);
  // False in the midst of work that a restored market could not take up.
  bool can_take_snapshot() const;
  // Stops early, and returns false, once `events` has about `most_events`. Then call it again with
  // the same time, before any other command and before a snapshot.
  bool Resume(double time, size_t most_events, Events& events);

  // sweeps.cc
  absl::Status Rematch(double time, Events& events);
  // Queues the looks that follow a new config, in place of any from before.
  void QueueLooks(bool rematch);
  bool sweeping() const { return state_->refitting() || !sweeps_.empty(); }
  absl::Status FinishSweeps(Events& events);
  Unfinished unfinished() const;

  // batches.cc
  bool in_batch() const { return batch_.has_value(); }
  // A paced engine leaves such a batch to its caller, who must solve it and give the solution.
  bool has_large_batch() const;
  BatchResult SolveOpenBatch() const { return SolveBatchAt(batch_->number, state_->time()); }
  void TakeSolution(BatchResult solution);

  // lookups.cc
  absl::StatusOr<std::vector<Candidate>> FindCandidates(const Agent& agent, size_t k,
                                                        double time) const;
  absl::StatusOr<Explanation> Explain(VisitRef visit, double time) const;

  const State& state() const { return *state_; }
  State& state() { return *state_; }
  // BatchResult::gap of the last batch that this engine ran; 0 if that was exact.
  std::optional<double> batch_gap() const { return batch_gap_; }

 private:
  template <typename What>
  void Emit(What what, Events& events) {
    state_->Apply(
        events.emplace_back(Event{state_->sequence() + 1, state_->time(), std::move(what)}));
    batch_done_ = 0;
    // A replay makes a command of each of these, so it can count from the same place.
    if constexpr (std::is_same_v<What, Arrived> || std::is_same_v<What, Updated> ||
                  std::is_same_v<What, Withdrawn> || std::is_same_v<What, Declined> ||
                  std::is_same_v<What, Reconfigured> || std::is_same_v<What, Deferred>)
      steps_ = 0;
  }
  void EmitMatch(VisitPtr one, VisitPtr other, double utility, MatchCause cause, Events& events);
  void EmitDecline(const OpenMatch& match, BySide<bool> returns, double retry_time,
                   std::optional<double> ttl, bool timed_out, Events& events);

  // Batches up to the number `batch_done` are left out.
  Agenda AgendaAfter(double batch_done) const;
  // Leaves out deferred work if a command `holds` it back, or while other work comes first.
  Agenda AgendaToPlay(bool holds) const;
  absl::Status Play(double time, bool close_instant, bool overrun, Events& events);
  // Takes one step. `target` is the time that the clock is on its way to.
  void Perform(Task task, double due, double target, Events& events);
  // The time up to which a task that comes every `period` may be passed over.
  double SkippableUntil(Task task, double period, double target) const;
  void Switch(double target);
  void Recheck(double target, Events& events);
  void ExpireNext(Events& events);
  void ActivateNext(Events& events);
  void MakeLastCall(Waiter& waiter, Events& events);
  void LookAtCheaper(const std::vector<uint64_t>& tokens, Events& events);
  void TimeOutOffer(double target, Events& events);
  // Whether anything but a deadline comes before a command at `time`. It reads only the State, so
  // that a refusal moves the clock of a restored market just as it does the original's.
  bool MayMatchBefore(double time) const;
  // Before a refusal that someone's leaving would avert.
  absl::Status RunIfAnyoneMayLeave(double time, Events& events);
  // Whether a command runs ahead of all that is due at this instant, deadlines too.
  bool overtakes_all() const {
    return deferral_.all && !deferral_.overrun && state_->time() <= deferral_.until;
  }

  void QueueRematch(MatchCause cause);
  void AdvanceSweep(Events& events);
  void LineUp(const Waiter& waiter, Line& line) const;

  // The number and time of the next batch after `done` that could match anyone, or kNever.
  std::pair<double, double> NextBatch(double done) const;
  // The number of the last batch that is due by `time`.
  std::optional<double> MissedBatch(double time) const;
  void BeginBatch(double number);
  BatchResult SolveBatchAt(double number, double now) const;
  void AdvanceBatch(double target, Events& events);

  // The visit, waiting or in a match, before anything due is played out.
  absl::StatusOr<Waiter*> FindVisit(absl::string_view field, VisitRef visit) const;
  absl::Status CheckClassRoom(const Agent& agent, double time, Events& events);
  // The latest observed_time that a command at `time` can have.
  double LatestObservation(double time) const {
    return std::max(time, state_->time()) + clock_lag_ + kMaxClockLead;
  }
  absl::Status CheckObservedTime(std::optional<double> observed_time, double time) const;
  // The match as of `time`. It moves the clock only if there may be one.
  absl::StatusOr<const OpenMatch*> ReachMatch(uint64_t match_id, double time, Events& events);

  double MinRank(const Waiter& seeker) const;
  double TravelTime(const Waiter& one, const Waiter& other) const;
  struct Choice {
    Mate mate;
    MatchCause cause = MatchCause::kArrival;
  };
  std::optional<Choice> Search(const Waiter& seeker, Shortlist::Rules rules, MatchCause cause);
  // The mate that the policy takes for an agent, as at an arrival.
  std::optional<Choice> Choose(const Waiter& seeker, MatchCause cause, bool untried_only);
  // Matches the seeker with what `choose(untried_only)` gives. A mate that it has tried before is
  // taken only if no other is chosen.
  template <typename Chooser>
  void MatchWith(Waiter& seeker, Chooser choose, Events& events);
  void Consider(Waiter& seeker, MatchCause cause, Events& events, bool untried_only = false);
  void TryMatch(Waiter& seeker, Shortlist::Rules rules, MatchCause cause, Events& events);
  void TakeBestMate(Waiter& overdue, Events& events);
  // Ends a command: considers each agent that it brought in, buyer first.
  void Finish(Events& events);
  // Keeps the scores that name someone present opposite `side`, and returns the other ids.
  std::vector<std::string> DropStaleScores(Side side, std::vector<Score>& scores) const;

  void FindReason(const Waiter& seeker, const Mate& best, Explanation& explanation) const;
  void FindPlannedMate(const Waiter& seeker, double now, Explanation& explanation) const;
  double NextLook(const Waiter& seeker, double now) const;

  std::unique_ptr<State> state_;
  Shortlist shortlist_;
  // Batches up to this number have seen the pools as they are now.
  double batch_done_ = 0;
  std::optional<double> batch_gap_;
  // The pairs that the last plan left for later, by token, both ways. Only explanations read them.
  HashMap<uint64_t, uint64_t> planned_;
  double clock_lag_ = 0;

  // Work that has begun at some instant, and is not finished.
  struct OpenBatch {
    double number = 0;
    std::optional<BatchResult> solved;
    size_t next_pair = 0;
  };
  std::optional<OpenBatch> batch_;
  std::vector<Sweep> sweeps_;  // At most one of each kind, in their order.
  Line overdue_;
  Line rested_;

  Pace* pace_ = nullptr;
  uint64_t steps_ = 0;  // As Deferred::steps.
  struct Deferral {
    double until = -kNever;
    bool all = false;      // It covers every task, and not only those that are kDeferrable.
    bool overrun = false;  // Deferred work may have been done since.
  };
  Deferral deferral_;

  // What an unfinished Resume still has to do, beside what the timers hold.
  struct Backlog {
    std::vector<uint64_t> cheaper;  // The tokens of those whose prices fell.
    bool switched;                  // A trial's turn changed.
    bool sweeps;                    // The sweeps of that change are queued.
    std::optional<double> batch;    // The number of a batch that was missed.
  };
  std::optional<Backlog> backlog_;
};

absl::Status NotWaiting(absl::string_view field, std::string_view id);

}  // namespace matcher::internal
