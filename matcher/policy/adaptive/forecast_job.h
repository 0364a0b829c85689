#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <utility>

#include "matcher/policy/adaptive/forecast_pricer.h"
#include "matcher/policy/job.h"

namespace matcher::internal {

// Makes one forecast from one problem.
class ForecastJob final : public Job {
 public:
  struct Result {
    std::string forecast;  // Encoded.
    std::shared_ptr<const ForecastPricer> pricer;
  };

  ForecastJob(std::shared_ptr<const Problem> problem, NewIndexFunction new_index)
      : problem_(std::move(problem)), new_index_(std::move(new_index)) {}
  ~ForecastJob() override { delete result_.load(); }

  void RunAhead() override;
  const std::string& Run() override;
  bool done() const override { return result() != nullptr; }
  bool was_late() const override { return was_late_; }
  // Null until it is done.
  const Result* result() const { return result_.load(); }

  const std::shared_ptr<const Problem>& problem() const { return problem_; }

 private:
  const std::shared_ptr<const Problem> problem_;
  const NewIndexFunction new_index_;
  std::atomic<const Result*> result_ = nullptr;
  bool was_late_ = false;
};

}  // namespace matcher::internal
