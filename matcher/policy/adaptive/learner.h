// The adaptive policy in one market. docs/policies.md explains it.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/status/status.h"
#include "matcher/event.h"
#include "matcher/policy/adaptive/job.h"
#include "matcher/policy/adaptive/memory.h"
#include "matcher/pool/pool.h"

namespace matcher::internal {

// Watches a market's events, and prices its agents. Only events and the passing of time change
// it, so a rebuilt market has the same prices. It decides no match, and never runs a solve: those
// come back in Retuned events.
class Learner {
 public:
  // `dimensions` is the count of features that the utility reads.
  explicit Learner(size_t dimensions) : dimensions_(dimensions) {}

  // Comes first, and again with each new config. The next solve takes it up.
  void Configure(const Terms& terms, NewIndexFunction new_index);
  // Without the quotes, which are the waiters'.
  void Restore(Memory memory);
  Memory Save() const;
  bool on_scores() const { return new_index_ == nullptr; }

  // Comes before each event.
  void PassTime(double now, BySide<size_t> waiting) { history_.Accrue(now, waiting); }
  // The waiter has its price, and is not yet in its pool.
  void OnArrival(const Waiter& waiter, const Pool& opposite, double now);
  void OnNewScores(const Waiter& waiter, const Pool& opposite);
  // Before the waiter takes the new deadline.
  void OnNewDeadline(Waiter& waiter, double deadline, double now);
  void OnMatch(const Waiter& waiter, double now);
  void OnAbandonment(const Waiter& waiter);
  void OnDeadline(const Waiter& waiter);
  absl::Status CheckFits(const Retuned& retuned) const;
  void OnRetuned(const Retuned& retuned, double now);
  void OnEntry(Waiter& waiter) { waiting_[waiter.side()].emplace(waiter.token, &waiter); }
  void OnExit(const Waiter& waiter) { waiting_[waiter.side()].erase(waiter.token); }

  double Price(const Waiter& waiter, double now) const;
  // The least rank that it takes, while it can wait and at its deadline.
  double MinRank(const Waiter& waiter, double now) const;
  double LastRank(const Waiter& waiter) const;

  // Prices go stale, so the waiting agents are priced again in turn, a few at a time.
  struct NewPrice {
    Waiter* waiter = nullptr;
    double price = 0;
  };
  double review_time() const { return schedule_.review_time; }
  std::vector<NewPrice> Review();

  // When the job's result takes effect; kNever if there is no job.
  double solve_time() const { return schedule_.solve_time; }
  const std::shared_ptr<Job>& job() const { return job_; }

  // The tenth, fiftieth and ninetieth percentiles of the last arrivals' prices.
  BySide<std::array<double, 3>> PriceSpread() const;

 private:
  bool TrustsDeadline(const Waiter& waiter) const;
  double TimeLeft(const Waiter& waiter, double now) const;
  // From 0 to 1: how far to believe that `side` goes on arriving.
  double StillComing(Side side, double now) const;
  void FindBestTwo(const Waiter& waiter, const Pool& opposite, SampledAgent& sampled) const;
  // Whether a side has come faster or slower in this period than chance explains.
  bool Surprised(double now) const;
  // A hurried period is short, so that what it has seen soon takes effect.
  void BeginPeriod(double now, bool hurried);
  void Rest(double now);
  void PlanReview(double now);

  const size_t dimensions_;
  NewIndexFunction new_index_;
  Terms terms_;
  History history_;
  Schedule schedule_;
  std::shared_ptr<Job> job_;
  std::shared_ptr<const ForecastPricer> pricer_;  // Null while it is greedy.
  std::shared_ptr<const Problem> solved_;         // That it came from.
  BySide<absl::btree_map<uint64_t, Waiter*>> waiting_;
};

}  // namespace matcher::internal
