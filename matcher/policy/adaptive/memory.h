#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "matcher/policy/adaptive/abandon_limit.h"
#include "matcher/policy/adaptive/history.h"
#include "matcher/policy/adaptive/problem.h"
#include "matcher/policy/adaptive/score_model.h"
#include "matcher/policy/adaptive/self_check.h"

namespace matcher::internal {

// When a learner next acts.
struct Schedule {
  uint64_t solves = 0;
  double solve_time = kNever;
  double period_start = 0;
  BySide<double> arrivals;  // In this period.
  double planned_arrivals = 0;
  double review_time = kNever;
  uint64_t reviewed_token = 0;
  // A round of reviews takes this long, unless each would then have less than `least_review_gap`.
  double round_time = 0;
  double least_review_gap = 0;
};

// All that a learner knows, as a snapshot keeps it.
struct Memory {
  struct Quote {
    double price = 0;
    bool renewed = false;
    uint64_t activation = 0;  // The sequence of that event, if it was scheduled.
  };

  History history;
  Schedule schedule;
  SelfCheck self_check;
  ScoreModel scores;
  AbandonLimit limit;
  std::shared_ptr<const Problem> unsolved;   // Null at rest.
  std::shared_ptr<const Backtest> backtest;  // Set with `unsolved`.
  std::shared_ptr<const Problem> solved;     // Null while it is greedy.
  Forecast forecast;
  std::vector<Quote> quotes;  // For each visit that the market holds, oldest first.
};

}  // namespace matcher::internal
