#include "matcher/policy/adaptive/forecast_job.h"

#include <tuple>

#include "matcher/policy/adaptive/encoding.h"
#include "matcher/policy/adaptive/solve.h"

namespace matcher::internal {

const std::string& ForecastJob::Run() {
  was_late_ = result() == nullptr;
  if (was_late_) RunAhead();
  return result()->bytes;
}

ForecastJob::Result ForecastJob::ResultOf(Solution solution) const {
  return {.pricer = std::make_shared<const ForecastPricer>(problem(), std::move(solution.forecast),
                                                           IndexFor(problem(), input_.new_index)),
          .backtest = std::move(solution.backtest)};
}

void ForecastJob::RunAhead() {
  Solution solution{
      LookAhead(problem(), IndexFor(problem(), input_.new_index)),
      RunBacktest(*input_.backtest, problem(), input_.pricer.get(), input_.new_index)};
  std::string bytes = Encode(solution);
  if (!DecodeSolution(bytes, input_).ok()) {  // Absurd rates or costs have overflowed.
    solution.forecast = {};
    solution.backtest.shadows = {};
    bytes = Encode(solution);
  }
  auto mine = std::make_unique<Result>(ResultOf(std::move(solution)));
  mine->bytes = std::move(bytes);
  const Result* first = nullptr;
  if (result_.compare_exchange_strong(first, mine.get())) std::ignore = mine.release();
}

}  // namespace matcher::internal
