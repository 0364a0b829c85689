#include "matcher/calibration/tuning/past.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <utility>
#include <variant>

#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/calibration/tuning/marks.h"
#include "matcher/simulation/notation.h"

namespace matcher {
namespace {

class PastSearch {
 public:
  PastSearch(const Part& part, const Outcomes& outcomes)
      : part_(part), outcomes_(outcomes), past_{.logged = outcomes.Logged()} {}

  // Returns the size of the policy's misfit.
  absl::StatusOr<double> Try(const Policy& policy) {
    MarketConfig config = part_.config;
    config.policy = policy;
    config.trial.reset();
    return Try(std::move(config), Describe(policy));
  }

  absl::StatusOr<double> Try(MarketConfig config, std::string name) {
    if (settled()) return kNever;
    config.paused = false;
    ASSIGN_OR_RETURN(const std::vector<Replayed> replays, part_.ReplayEach(config));
    Misfit misfit = outcomes_.Compare(replays);
    const double size = misfit.size;
    last_ = outcomes_.FiguresOf(replays);
    // Of those that fail, an earlier and plainer policy is the more telling, unless it is far
    // worse.
    if (size < (misfit.fails() ? 0.4 : 1) * least_.size) {
      least_ = std::move(misfit);
      past_.policy = std::move(name);
      past_.replayed = last_;
    }
    return size;
  }

  // Scans a rising grid until the policy serves too few, and then refines the best value.
  absl::Status Scan(const Grid& grid, const std::function<Policy(double)>& make) {
    constexpr double kTooFew = 0.1;
    std::pair<double, double> best = {kNever, 0};  // A misfit, and its position.
    const auto attempt = [&](double position) -> absl::Status {
      if (position < 0 || position + 1 > static_cast<double>(grid.size())) return absl::OkStatus();
      ASSIGN_OR_RETURN(const double size, Try(make(ValueAt(grid, position))));
      best = std::min(best, {size, position});
      return absl::OkStatus();
    };
    for (size_t position = 0; position < grid.size(); ++position) {
      RETURN_IF_ERROR(attempt(static_cast<double>(position)));
      if (last_.buyer.matched < past_.logged.buyer.matched - kTooFew) break;
    }
    for (double step : {0.5, 0.25, 0.125}) {
      const double center = best.second;
      RETURN_IF_ERROR(attempt(center - step));
      RETURN_IF_ERROR(attempt(center + step));
    }
    return absl::OkStatus();
  }

  bool fits() const { return !least_.fails(); }

  Past Finish() && {
    if (!fits()) past_.misfits.push_back(std::move(least_));
    return std::move(past_);
  }

 private:
  bool settled() const { return least_.size <= 0.5; }

  const Part& part_;
  const Outcomes& outcomes_;
  Past past_;
  Misfit least_{kNever};
  BySide<OutcomeFigures> last_;
};

// Platforms that match at once often choose by another rule than the utility, and may take any
// compatible pair, whatever it is worth.
absl::Status TryDispatchRules(MarketConfig config, PastSearch& search) {
  constexpr double kAnyUtility = -1e30;
  config.policy = Greedy{};
  config.trial.reset();
  for (double least : {config.min_utility, kAnyUtility}) {
    config.min_utility = least;
    MarketConfig in_turn = config;
    in_turn.max_wait = 0;
    in_turn.max_wait_for = {true, true};
    RETURN_IF_ERROR(search.Try(std::move(in_turn), "first-come-first-served").status());
    if (!std::holds_alternative<SurplusUtility>(config.utility)) continue;
    MarketConfig nearest = config;
    nearest.priority = "seller.value - buyer.value";
    RETURN_IF_ERROR(search.Try(std::move(nearest), "nearest-first").status());
  }
  return search.Try(std::move(config), "greedy on every pair").status();
}

absl::Status TryOtherPolicies(const MarketLog& log, const Part& part, const Grids& grids,
                              PastSearch& search) {
  const MarketConfig& config = part.config;
  if (config.trial) RETURN_IF_ERROR(search.Try(config, "the config's trial").status());
  if (!std::holds_alternative<Greedy>(config.policy))
    RETURN_IF_ERROR(search.Try(config.policy).status());
  if (const double window = FindBatchWindow(log, part.scenario); window > 0)
    RETURN_IF_ERROR(search.Scan(grids.utility, [&](double floor) { return Batch{window, floor}; }));
  if (search.fits()) return absl::OkStatus();
  RETURN_IF_ERROR(TryDispatchRules(config, search));
  if (search.fits()) return absl::OkStatus();
  RETURN_IF_ERROR(search.Scan(grids.utility, [](double value) { return UtilityThreshold{value}; }));
  if (search.fits()) return absl::OkStatus();
  RETURN_IF_ERROR(search.Scan(grids.population, [](double value) {
    return PopulationThreshold{static_cast<uint64_t>(value)};
  }));
  return search.fits() ? absl::OkStatus() : search.Try(Adaptive{}).status();
}

}  // namespace

absl::StatusOr<std::optional<Past>> ReplayThePast(const MarketLog& log, const Part& part,
                                                  const Grids& grids) {
  const Outcomes outcomes(part);
  if (outcomes.empty()) return std::nullopt;
  const std::vector<Misfit> marks = FindMissingMarks(log, part.scenario, outcomes);
  const Misfit arrivals = CheckArrivals(log, part.scenario, outcomes);
  PastSearch search(part, outcomes);
  RETURN_IF_ERROR(search.Try(Greedy{}).status());
  // Without waits, a log has no marks by which to tell another policy.
  const BySide<OutcomeFigures> logged = outcomes.Logged();
  if (marks.empty() && (logged.buyer.has_waits || logged.seller.has_waits))
    RETURN_IF_ERROR(TryOtherPolicies(log, part, grids, search));
  Past past = std::move(search).Finish();
  past.misfits.insert(past.misfits.begin(), marks.begin(), marks.end());
  // Wrong stamps also upset the arrivals' test, which would then ask the wrong question.
  if (past.reproduced() && arrivals.fails()) past.misfits.push_back(arrivals);
  // About one whole log in fifteen exceeds kHint. In simulated logs of 3,000 rows, a size of 1
  // means that a tenth or more of the agents are missing; a hint may be chance, so it counts for
  // less.
  constexpr double kHint = 0.52;
  constexpr double kShareAtFailure = 0.08;
  if (arrivals.size > kHint) past.hidden_losses = RoundToDigits(kShareAtFailure * arrivals.size, 1);
  return past;
}

}  // namespace matcher
