#pragma once

#include <memory>
#include <utility>
#include <vector>

#include "matcher/engine/state.h"

namespace matcher::internal {

// Decides: turns commands and the passing of time into events, which it applies to its State.
// matcher/market.h has the contract of each command.
class Engine {
 public:
  using Events = std::vector<Event>;

  explicit Engine(std::unique_ptr<State> state) : state_(std::move(state)) {}

  absl::Status Arrive(Agent agent, double time, Events& events);
  absl::Status Withdraw(VisitRef visit, double time, Events& events);
  absl::Status Update(VisitRef visit, AgentUpdate update, double time, Events& events);
  absl::Status Decline(uint64_t match_id, BySide<bool> returns, double time, Events& events);
  absl::Status Reconfigure(MarketConfig config, double time, Events& events);
  absl::Status AdvanceTime(double time, Events& events);
  absl::StatusOr<std::vector<Candidate>> FindCandidates(const Agent& agent, size_t k) const;
  absl::Status Apply(const Event& event);
  double NextDueTime() const;

  const State& state() const { return *state_; }

 private:
  template <typename What>
  void Emit(What what, Events& events);

  // Plays out what is due, and moves the clock to `time`.
  void RunUntil(double time, bool close_instant, Events& events);
  void RunBatch(double number, Events& events);
  void MakeLastCall(Waiter& waiter, Events& events);
  void ReviewPrices(Events& events);
  double MinRank(const Waiter& seeker) const;
  double LastRank(const Waiter& seeker) const;
  // The number and time of the next batch after `done` that could match anyone, or kNever.
  std::pair<double, double> NextBatch(double done) const;
  // Whether a last call, a review or a batch comes before a command at `time`. It reads only the
  // State, so that a refusal moves the clock of a restored market just as it does the original's.
  bool MayMatchBefore(double time) const;

  // Finds `visit` as of `time`, and moves the clock only if that decides it.
  absl::StatusOr<Waiter*> Reach(VisitRef visit, double time, Events& events);
  // Lets the policy look at an agent that has just arrived, changed or returned.
  void Consider(Waiter& seeker, Events& events);
  bool TryMatch(Waiter& seeker, double min_rank, MatchCause cause, Events& events);
  // Ends a command: considers each agent that it brought in, buyer first.
  void Finish(Events& events);
  // Keeps the scores that name someone waiting opposite `side`, and returns the other ids.
  std::vector<std::string> DropStaleScores(Side side, std::vector<Score>& scores) const;

  std::unique_ptr<State> state_;
  Shortlist shortlist_;
  // Batches up to this number have seen the pools as they are now.
  double batch_done_ = 0;
};

}  // namespace matcher::internal
