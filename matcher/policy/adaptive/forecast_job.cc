#include "matcher/policy/adaptive/forecast_job.h"

#include <tuple>

#include "matcher/policy/adaptive/encoding.h"
#include "matcher/policy/adaptive/solve.h"

namespace matcher::internal {

const std::string& ForecastJob::Run() {
  was_late_ = result() == nullptr;
  if (was_late_) RunAhead();
  return result()->forecast;
}

void ForecastJob::RunAhead() {
  Forecast forecast = new_index_ ? LookAhead(*problem_, new_index_) : LookBack(*problem_);
  // Absurd rates or costs may have overflowed.
  if (!DecodeForecast(Encode(forecast), *problem_, new_index_ == nullptr).ok()) forecast = {};
  auto mine = std::make_unique<Result>(Result{Encode(forecast)});
  mine->pricer = std::make_shared<const ForecastPricer>(*problem_, std::move(forecast), new_index_);
  const Result* first = nullptr;
  if (result_.compare_exchange_strong(first, mine.get())) std::ignore = mine.release();
}

}  // namespace matcher::internal
