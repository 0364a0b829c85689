#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "tests/matcher/market/oracle/command.h"

namespace matcher::test {

// The market's rules with no index, heap or shortcut: lists that it scans for every question.
// It takes only well-formed commands.
class NaiveMarket {
 public:
  explicit NaiveMarket(MarketConfig config) : config_(std::move(config)) {}

  // Always plays out what is due, even before a refusal. A batch may break ties in any way, so it
  // takes its pairs from `proposed`, the real market's events, and fails the test unless they are
  // allowed and brute force finds nothing better.
  Answer Execute(const Command& command, const std::vector<Event>& proposed);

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
  void Undo(PastMatch& past, BySide<bool> returns, double retry_time, bool timed_out);
  bool Overdue(const Visit& visit) const;
  void TakeAnyMate(const VisitPtr& visit);
  // False if there is nothing of the kind left at this instant.
  bool PlayOneDispatchStep();
  void EndRests();
  void TimeOut(PastMatch& past);
  double NextDispatchTime() const;
  // What the policy still asks of a pair when it looks at `seeker`; unset if nothing.
  std::optional<double> Lack(const Visit& seeker, const Candidate& mate) const;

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
  void ExpireDue();

  std::optional<double> UtilityOf(const Visit& a, const Visit& b) const;
  std::optional<double> AnyUtilityOf(const Visit& a, const Visit& b) const;
  std::optional<Candidate> MostUseful(const Visit& seeker) const;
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

  MarketConfig config_;
  double now_ = -kNever;
  uint64_t sequence_ = 0;
  std::optional<double> first_arrival_;
  uint64_t closed_batch_ = 0;  // The batch that ran last, if nothing else has happened since.
  double batch_match_time_ = kNever;  // Of the last event, if that is one.
  MarketStats stats_;
  std::vector<VisitPtr> waiting_;     // Oldest first.
  std::vector<uint64_t> called_;      // Tokens that have had their last call.
  std::vector<uint64_t> past_limit_;  // Those that have had their turn at max_wait.
  std::vector<PastMatch> declinable_;
  std::map<std::string, uint64_t> latest_tokens_;
  std::map<std::pair<uint64_t, uint64_t>, double> scores_;  // By tokens, the lower first.
  bool untried_only_ = false;
  Answer answer_;
  std::vector<Event> proposed_;
};

}  // namespace matcher::test
