#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "tests/matcher/market/oracle/command.h"
#include "tests/matcher/market/oracle/naive_pairs.h"

namespace matcher::test {

// The market's rules with no index, heap or shortcut: lists that it scans for every question.
// It takes only well-formed commands.
class NaiveMarket {
 public:
  // `book` has the formulas of every config, and must outlive it.
  NaiveMarket(MarketConfig config, const Phrasebook& book)
      : config_(std::move(config)), control_(config_.policy), book_(book) {}

  // Always plays out what is due, even before a refusal. A batch may break ties in any way, so it
  // takes its pairs from `proposed`, the real market's answer, and fails the test unless they are
  // allowed and brute force finds nothing better.
  Answer Execute(const Command& command, const Answer& proposed);

  // The first time from now on at which anything is due, whether or not it would match anyone.
  double NextDueTime() const;

  double time() const { return now_; }
  const MarketStats& stats() const { return stats_; }
  const std::vector<VisitPtr>& waiting() const { return waiting_; }

 private:
  struct PastMatch {
    Matched match;
    double time = 0;
    BySide<bool> withdrew;
  };
  struct GivenScore {
    double utility = 0;
    double deadline = kNever;
  };
  using Code = absl::StatusCode;

  Code Do(Agent agent, std::optional<double> observed_time = std::nullopt);
  Code Do(const ObservedArrival& arrival) { return Do(arrival.agent, arrival.observed_time); }
  Code Do(const Resume& /*resume*/) { return Code::kOk; }
  Code Do(const Withdraw& withdraw);
  Code Do(const Update& update);
  Code Do(const Decline& decline);
  Code Do(const MarketConfig& config);
  Code Do(const NewConfig& change);
  Code Do(const Advance& advance);
  Code Do(const Find& find);
  Code Do(const Accept& accept);
  Code Do(const Dispatch& dispatch);
  Code Do(const Rematch& rematch);
  Code Do(const Why& why);

  // naive_dispatch.cc
  PastMatch* OpenMatchOf(const std::string& id, uint64_t token = 0);
  // Whoever has this id and is waiting, or is in an offer and has not withdrawn.
  VisitPtr Present(const std::string& id, uint64_t token = 0);
  Code WithdrawLate(const Withdraw& withdraw);
  void Undo(PastMatch& past, BySide<bool> returns, double retry_time, bool timed_out,
            std::optional<double> ttl = std::nullopt);
  double WaitLimit(const Visit& visit) const;
  bool Overdue(const Visit& visit) const;
  void TakeAnyMate(const VisitPtr& visit);
  // False if there is nothing of the kind left at this instant.
  bool PlayOneDispatchStep();
  void EndRests();
  static VisitPtr WithoutEndedRests(Visit visit, double now);
  void TimeOut(PastMatch& past);
  double NextDispatchTime() const;
  // What the policy still asks of a pair when it looks at `seeker`; unset if nothing.
  std::optional<double> Lack(const Visit& seeker, const Candidate& mate) const;

  std::vector<VisitPtr> ByPriority(std::vector<VisitPtr> visits) const;
  uint64_t PlaceInLine(const Visit& visit) const;

  // naive_time.cc
  // Starts a visit's stay afresh, from when it takes part.
  void Schedule(Visit& visit) const;
  bool IsEarly(const Agent& agent) const;
  double Ttl(const Agent& agent) const;
  // The scheduled do not expire until they take part.
  double DueToExpire(const Visit& visit) const;
  // Those who wait and are not scheduled, oldest first.
  std::vector<VisitPtr> Active() const;
  void PlanRecheck(const Visit& visit);
  // These two return false if none is due.
  bool RecheckOne();
  bool ActivateOne();
  double HeaviestUntried(const BySide<std::vector<VisitPtr>>& members, double floor,
                         bool only_patient) const;
  // Takes the mate from `proposed_`, and fails the test unless some best plan agrees.
  VisitPtr PlannedMate(const VisitPtr& seeker, const VisitPtr& best, double floor) const;
  bool MustLeave(const Visit& a, const Visit& b) const;
  void CheckPlan(const BySide<std::vector<VisitPtr>>& members, double floor,
                 const std::vector<Matched>& pairs) const;

  // When the arm next changes after `time`.
  double NextSwitch(double time) const;
  // Gives the market to the arm whose turn it is now.
  void FindArm();
  // The same, if that is the other one: whatever the old policy left due is then forgotten.
  bool Switch();
  void LookAtEveryone(MatchCause cause);

  void PlayOut(double time, bool close_instant);
  void PlayAllAt(double time);
  void SetClock(double time);
  double CallTime(const Visit& visit) const;
  double BatchTime(uint64_t number) const;
  uint64_t NextBatch() const;
  void RunBatch(uint64_t number);
  // One of a batch's two rounds: the pairs that are untried, or those that are tried.
  void CheckRound(const BySide<std::vector<VisitPtr>>& members, double floor,
                  const std::vector<Matched>& pairs, bool tried) const;
  // What a pair adds to that round; 0 if it cannot be part of it.
  double Weight(const Visit& a, const Visit& b, double floor, bool tried) const;
  void ExpireDue();

  NaivePairs pairs() const { return {config_, book_}; }
  Verdict Judge(const Visit& a, const Visit& b) const;
  // Its utility and its priority.
  double Merit(const Visit& seeker, const Candidate& mate) const;
  std::optional<double> UtilityOf(const Visit& a, const Visit& b) const;
  std::optional<double> AnyUtilityOf(const Visit& a, const Visit& b) const;
  std::optional<Candidate> MostUseful(const Visit& seeker, double min_utility) const;
  void Look(const VisitPtr& visit, MatchCause cause);
  void LookOnce(const VisitPtr& visit, MatchCause cause);
  // Runs `attempt` as if the pairs that were tried before could not meet; and then, if the visit
  // still waits, as things are.
  void UntriedFirst(const VisitPtr& visit, const std::function<void()>& attempt);
  std::vector<Candidate> Mates(const Visit& seeker, size_t count) const;
  void Enter(const VisitPtr& visit);
  void MakeLastCall(const VisitPtr& visit);
  void Match(VisitPtr a, VisitPtr b, double utility, MatchCause cause);
  void Leave(const VisitPtr& visit, uint64_t SideStats::*count);
  VisitPtr Waiting(const std::string& id, uint64_t token = 0) const;
  template <typename What>
  void TakeScores(const std::vector<Score>& scores, What& what);
  void Emit(decltype(Event::what) what);

  MarketConfig config_;  // With the policy whose turn it is.
  Policy control_;
  std::optional<Arm> arm_;
  const Phrasebook& book_;
  double now_ = -kNever;
  uint64_t sequence_ = 0;
  std::optional<double> first_arrival_;
  uint64_t closed_batch_ = 0;  // The batch that ran last, if nothing else has happened since.
  double batch_match_time_ = kNever;  // Of the last event, if that is one.
  MarketStats stats_;
  std::vector<VisitPtr> waiting_;     // Oldest first.
  std::vector<uint64_t> called_;      // Tokens that have had their last call.
  std::vector<uint64_t> past_limit_;  // Those that have had their turn at max_wait.
  std::set<uint64_t> scheduled_;
  std::map<uint64_t, double> rechecks_;  // The next time, by token.
  std::vector<PastMatch> declinable_;
  std::map<std::string, uint64_t> latest_tokens_;
  std::map<std::pair<uint64_t, uint64_t>, GivenScore> scores_;  // By tokens, the lower first.
  bool untried_only_ = false;
  Answer answer_;
  Answer proposed_;
};

}  // namespace matcher::test
