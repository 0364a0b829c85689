// The adaptive policy in one market. solve.h explains the method.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/status/status.h"
#include "matcher/base/hash_tables.h"
#include "matcher/event.h"
#include "matcher/policy/adaptive/forecast_job.h"
#include "matcher/policy/adaptive/memory.h"
#include "matcher/policy/rule.h"

namespace matcher::internal {

// Watches a market's events, and prices each agent at what it can expect from waiting.
class Learner final : public Rule {
 public:
  // The config's policy must be Adaptive.
  Learner(const MarketConfig& config, const UtilityPtr& utility);

  double MinRank(const Waiter& waiter, const Pool& opposite, double now) const override;
  double Price(const Waiter& waiter, const Agent& /*agent*/, double now) const override {
    return Blended(ForecastPrice(waiter, now), waiter.side(), now);
  }
  std::optional<double> last_call_lead() const override { return 0; }
  double LastRank(const Waiter& waiter) const override;

  void PassTime(double now, BySide<size_t> waiting) override { history_.Accrue(now, waiting); }
  void OnArrival(Waiter& waiter, std::span<const Mate> scored, const Pool& opposite,
                 double now) override;
  void OnActivation(const Waiter& waiter, uint64_t sequence) override {
    activations_[waiter.token] = sequence;
  }
  void OnNewScores(const Waiter& waiter, std::span<const Mate> scored) override;
  void OnNewDeadline(Waiter& waiter, double deadline, double now) override;
  void OnNewVisit(const Waiter& waiter) override;
  void OnMatch(const Waiter& waiter, double now) override;
  void OnWithdrawal(const Waiter& waiter, double now) override;
  void OnExpiry(const Waiter& waiter, double now) override;
  void OnEntry(Waiter& waiter) override;
  void OnExit(const Waiter& waiter) override;
  // The next forecast takes it up.
  bool Adopt(const MarketConfig& config, const UtilityPtr& utility) override;
  void SetDeciding(bool deciding, double now) override;

  // Prices go stale, so the waiting agents are priced again in turn, a few at a time.
  double review_time() const override { return schedule_.review_time; }
  std::vector<NewPrice> Review() override;
  double solve_time() const override { return schedule_.solve_time; }
  Job* job() const override { return job_.get(); }
  absl::Status CheckFits(const Retuned& retuned) const override;
  void OnRetuned(const Retuned& retuned, double now) override;
  std::optional<Learning> Report() const override;

  bool has_memory() const override { return true; }
  Snapshot::Learned Save(std::span<Waiter* const> waiters) const override;
  absl::Status Restore(const Snapshot::Learned& learned, std::span<Waiter* const> waiters) override;

 private:
  bool on_scores() const { return new_index_ == nullptr; }
  // The share of the other side's pool that passes the classes and filters.
  double CompatibleShare(const Waiter& waiter, double now) const;
  // Its SampledAgent::token.
  uint64_t KeyOf(const Waiter& waiter) const;
  std::vector<KnownScore> WithKeys(std::span<const Mate> mates) const;
  double ForecastPrice(const Waiter& waiter, double now) const;
  double Blended(double forecast_price, Side side, double now) const;
  void Depart(const Waiter& waiter, bool matched, double now);
  void CountLapse(const Waiter& waiter);
  bool TrustsDeadline(const Waiter& waiter) const;
  double TimeLeft(const Waiter& waiter, double now) const;
  // From 0 to 1: how far to believe that `side` goes on arriving.
  double StillComing(Side side, double now, const Problem& latest) const;

  // periods.cc
  void CountArrival(Side side, double now);
  // Whether a side has come faster or slower in this period than chance explains.
  bool Surprised(double now) const;
  // A hurried period is short, so that what it has seen soon takes effect.
  void BeginPeriod(double now, bool hurried);
  void AddPressure(Side side, Problem& problem);
  void SampleWaiting(Side side, double now, Problem& problem) const;
  void AddStandIns(Problem& problem, Backtest& backtest);
  void StartJob(std::shared_ptr<const Problem> problem, std::shared_ptr<const Backtest> backtest);
  void TakeResult(const ForecastJob::Result& result);
  void Rest(double now);
  void PlanReview(double now);

  const size_t dimensions_;     // The count of features that the utility reads.
  NewIndexFunction new_index_;  // Null in a market of scores.
  bool deciding_ = true;
  Terms terms_;
  BySide<std::optional<double>> max_abandoned_;
  AbandonLimit limit_;
  SelfCheck self_check_;
  ScoreModel scores_;
  History history_;
  Schedule schedule_;
  std::shared_ptr<ForecastJob> job_;
  std::shared_ptr<const ForecastPricer> pricer_;  // Null while it is greedy.
  std::shared_ptr<const Problem> solved_;         // That it came from.
  BySide<absl::btree_map<uint64_t, Waiter*>> waiting_;
  HashMap<uint64_t, uint64_t> activations_;  // Their sequences by token, for those who wait.
};

}  // namespace matcher::internal
