#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <utility>

#include "matcher/policy/adaptive/backtest.h"
#include "matcher/policy/adaptive/forecast_pricer.h"
#include "matcher/policy/job.h"

namespace matcher::internal {

// What a Retuned event holds.
struct Solution {
  Forecast forecast;
  BacktestResult backtest;
};

// Makes the next forecast, and backtests the period before it.
class ForecastJob final : public Job {
 public:
  struct Input {
    std::shared_ptr<const Problem> problem;
    std::shared_ptr<const Backtest> backtest;
    std::shared_ptr<const ForecastPricer> pricer;  // The last forecast's, or null.
    NewIndexFunction new_index;                    // Null in a market of scores.
  };
  struct Result {
    std::string bytes;  // The encoded Solution.
    std::shared_ptr<const ForecastPricer> pricer;
    BacktestResult backtest;
  };

  explicit ForecastJob(Input input) : input_(std::move(input)) {}
  ~ForecastJob() override { delete result_.load(); }

  void RunAhead() override;
  const std::string& Run() override;
  bool done() const override { return result() != nullptr; }
  bool was_late() const override { return was_late_; }
  // Null until it is done.
  const Result* result() const { return result_.load(); }
  Result ResultOf(Solution solution) const;

  const Input& input() const { return input_; }
  const Problem& problem() const { return *input_.problem; }

 private:
  const Input input_;
  std::atomic<const Result*> result_ = nullptr;
  bool was_late_ = false;
};

}  // namespace matcher::internal
