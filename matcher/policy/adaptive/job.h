#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <utility>

#include "matcher/policy/adaptive/forecast_pricer.h"

namespace matcher::internal {

// One solve. Any thread may run it ahead of time; the result is the same whoever does.
class Job {
 public:
  struct Result {
    std::string forecast;  // Encoded.
    std::shared_ptr<const ForecastPricer> pricer;
  };

  Job(std::shared_ptr<const Problem> problem, NewIndexFunction new_index)
      : problem_(std::move(problem)), new_index_(std::move(new_index)) {}
  ~Job() { delete result_.load(); }

  // For a thread beside the market.
  void RunAhead();
  // For the market, when the result is due. Unless that is ready it solves too, rather than wait
  // for a thread that may have no core.
  const Result& Run();
  bool was_late() const { return was_late_; }
  // Null until one of them has finished.
  const Result* result() const { return result_.load(); }

  const std::shared_ptr<const Problem>& problem() const { return problem_; }

 private:
  const std::shared_ptr<const Problem> problem_;
  const NewIndexFunction new_index_;
  std::atomic<const Result*> result_ = nullptr;
  bool was_late_ = false;
};

}  // namespace matcher::internal
