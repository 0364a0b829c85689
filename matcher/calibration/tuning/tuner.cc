#include "matcher/calibration/tuning/tuner.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <set>
#include <string>
#include <utility>

#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/calibration/tuning/price_network.h"
#include "matcher/utility/catalog.h"

namespace matcher {
namespace {

using Values = std::vector<double>;
using Tunings = std::vector<Tuning>;

// Quantiles of the utilities that can match, ever further into the tail.
Grid UtilityGrid(const PairSample& sample, double min_utility) {
  Values utilities;
  for (const PairUtility& pair : sample.pairs) {
    if (pair.utility > min_utility) utilities.push_back(pair.utility);
  }
  std::sort(utilities.begin(), utilities.end(), std::greater<>());
  Grid grid = {min_utility};
  for (double share = 0.95; share * static_cast<double>(utilities.size()) >= 2;
       share *= std::max(0.55, 0.9 * share)) {
    const double value =
        utilities[static_cast<size_t>(share * static_cast<double>(utilities.size()))];
    if (value - grid.back() > 1e-9 * std::abs(value)) grid.push_back(value);
  }
  return grid;
}

// From the mean gap between arrivals, below which a batch is only a threshold, up to the median
// stay of the less patient side, and short enough for many batches in the log.
Grid WindowGrid(const Scenario& scenario, const MarketConfig& config) {
  const std::vector<LogRow>& rows = scenario.log().rows;
  BySide<Values> stays;
  for (size_t row = 0; row < rows.size(); ++row) {
    const double stay = scenario.DepartureTime(row, config) - rows[row].arrival_time;
    if (stay > 0) stays[rows[row].agent.side].push_back(stay);
  }
  const double span = rows.back().arrival_time - rows.front().arrival_time;
  double longest = span / 16;
  for (Side side : kSides) {
    std::sort(stays[side].begin(), stays[side].end());
    if (!stays[side].empty()) longest = std::min(longest, stays[side][stays[side].size() / 2]);
  }
  Grid grid;
  for (int halvings = 7; halvings >= 0; --halvings) {
    const double window = std::ldexp(longest, -halvings);
    if (halvings == 0 || window >= span / static_cast<double>(rows.size()))
      grid.push_back(RoundToDigits(window, 2));
  }
  return grid;
}

// An agent's notice runs from its arrival to its ready time. A seller who comes back gives at least
// its job's duration.
Grid LookaheadGrid(const Scenario& scenario) {
  if (!scenario.has_ready_times()) return {0};
  Values notices;
  for (const LogRow& row : scenario.log().rows) {
    for (double notice : {row.agent.ready_time.value_or(row.arrival_time) - row.arrival_time,
                          scenario.options().sellers_return ? row.duration : 0}) {
      if (notice > 0) notices.push_back(notice);
    }
  }
  std::ranges::sort(notices);
  Grid grid = {0};
  for (int doublings = -4; doublings <= 1 && !notices.empty(); ++doublings)
    grid.push_back(RoundToDigits(std::ldexp(notices[notices.size() * 19 / 20], doublings), 2));
  return grid;
}

absl::StatusOr<Tunings> TuneThreshold(const Testbed& testbed, const Grid& grid,
                                      const std::function<Policy(const Values&)>& make) {
  Knobs tied{{grid}, {0}, make};
  RETURN_IF_ERROR(SearchKnobs(testbed, Start::kScan, tied));
  Knobs apart{{grid, grid}, {tied.positions[0], tied.positions[0]}, make};
  RETURN_IF_ERROR(SearchKnobs(testbed, Start::kStride, apart));
  return Tunings{tied.tuning(), apart.tuning()};
}

absl::StatusOr<Tunings> TuneAll(const Testbed& testbed, Knobs knobs) {
  RETURN_IF_ERROR(SearchKnobs(testbed, Start::kScan, knobs));
  return Tunings{knobs.tuning()};
}

// First with no floor, which a short log overfits. It starts with short rounds and a long view,
// where a plan has the most to choose from.
absl::StatusOr<Tunings> TunePlan(const Testbed& testbed, const Grids& grids) {
  // A plan commits up to a window early, so its windows are fractions of the agents' notice.
  Grid windows;
  for (size_t i = 1; i + 1 < grids.lookahead.size(); ++i)
    windows.push_back(RoundToDigits(grids.lookahead[i] / 2, 2));
  if (windows.empty()) windows = grids.window;
  const double least_floor = grids.utility.front();
  Knobs plain{{windows, grids.lookahead},
              {0, std::max(0.0, static_cast<double>(grids.lookahead.size()) - 2)},
              [&](const Values& values) {
                return Plan{values[0], least_floor};
              },
              /*tunes_lookahead=*/true};
  RETURN_IF_ERROR(SearchKnobs(testbed, Start::kScan, plain));
  Knobs floored{{grids.utility, windows, grids.lookahead},
                {0, plain.positions[0], plain.positions[1]},
                [](const Values& values) {
                  return Plan{values[1], values[0]};
                },
                /*tunes_lookahead=*/true};
  RETURN_IF_ERROR(SearchKnobs(testbed, Start::kScan, floored));
  return Tunings{plain.tuning(), floored.tuning()};
}

PriceModel FitPrices(const Part& part, const Duals& duals, uint64_t seed) {
  BySide<std::vector<PriceExample>> examples;
  auto value = duals.values.begin();
  for (const RowRange& stretch : part.stretches) {
    for (size_t row = stretch.begin; row < stretch.end; ++row) {
      const Agent& agent = part.scenario.log().rows[row].agent;
      examples[agent.side].push_back({&agent, *value++});
    }
  }
  const BySide<std::set<std::string>> read = internal::NeedsOf(part.config).attributes;
  const auto fit = [&](Side side) {
    std::vector<std::string> names(read[side].begin(), read[side].end());
    names.resize(std::min(names.size(), kMaxAttributes));
    return FitPriceFunction(std::move(examples[side]), std::move(names), seed);
  };
  PriceModel model{.buyer = fit(Side::kBuyer), .seller = fit(Side::kSeller)};
  if (!model.buyer.attributes.empty() || !model.seller.attributes.empty()) model.version = 2;
  return model;
}

void Discount(double factor, PriceFunction& function) {
  function.base *= factor;
  function.scale *= factor;
  for (auto& [name, price] : function.class_prices) price *= factor;
}

// Hindsight overstates what an agent is worth to a policy that lacks it, so replay discounts the
// prices, and sets the margin.
absl::StatusOr<Tunings> TunePrices(const Testbed& testbed, const Duals& duals,
                                   const PriceModel& model) {
  const Grid factors = {0, 0.25, 0.5, 0.65, 0.75, 0.85, 0.92, 1, 1.1};
  const Grid margins = {-1, -0.5, -0.3, -0.2, -0.12, -0.06, 0, 0.06, 0.12, 0.2, 0.35, 0.6, 1};
  const double unit = duals.typical_utility;
  // The margin is searched net of the discount, so that the factors alter whom an agent takes but
  // hardly how soon. Otherwise the best lies along a ridge, which one knob at a time cannot climb.
  double mean_prices = 0;
  for (double value : duals.values)
    mean_prices += 2 * value / static_cast<double>(duals.values.size());
  const auto make = [&](const Values& values) -> Policy {
    const double discount = 1 - (values[1] + values.back()) / 2;
    Priced priced{model,
                  RoundToDigits(values[0] * unit + discount * mean_prices / 2, 3) - duals.shift};
    Discount(values[1], priced.model.buyer);
    Discount(values.back(), priced.model.seller);
    return priced;
  };
  Knobs tied{{margins, factors}, {5, 5}, make};
  RETURN_IF_ERROR(SearchKnobs(testbed, Start::kScan, tied));
  Knobs apart{
      {margins, factors, factors}, {tied.positions[0], tied.positions[1], tied.positions[1]}, make};
  RETURN_IF_ERROR(SearchKnobs(testbed, Start::kNear, apart));
  return Tunings{apart.tuning()};
}

}  // namespace

Grids MakeGrids(const Scenario& scenario, const MarketConfig& config, const PairSample& sample) {
  Grids grids{.utility = UtilityGrid(sample, config.min_utility),
              .population = {1},
              .window = WindowGrid(scenario, config),
              .lookahead = LookaheadGrid(scenario)};
  while (grids.population.back() < static_cast<double>(sample.largest_pool))
    grids.population.push_back(std::ceil(1.6 * grids.population.back()));
  return grids;
}

absl::StatusOr<Tuner::Prices> Tuner::LearnPrices() const {
  ASSIGN_OR_RETURN(Duals duals, SmoothedDuals(part_, Greedy{}));
  PriceModel model = FitPrices(part_, duals, seed_);
  if (duals.truncated) {  // Keep the pairs that are best net of prices this time.
    ASSIGN_OR_RETURN(duals, SmoothedDuals(part_, Priced{model}));
    model = FitPrices(part_, duals, seed_);
  }
  return Prices{std::move(duals), std::move(model)};
}

absl::StatusOr<Tunings> Tuner::Tune(PolicyKind kind, const Limits& limits) {
  // Prices often come close to the adaptive policy, and the finest step may decide between them.
  const Testbed testbed{part_, limits, memos_[static_cast<size_t>(kind)],
                        rough_ && kind != PolicyKind::kPriced};
  switch (kind) {
    case PolicyKind::kGreedy:
      return Tunings{Tuning{Greedy{}}};
    case PolicyKind::kPopulation:
      return TuneThreshold(testbed, grids_.population, [](const Values& values) {
        return PopulationThreshold{static_cast<uint64_t>(values.front()),
                                   static_cast<uint64_t>(values.back())};
      });
    case PolicyKind::kUtility:
      return TuneThreshold(testbed, grids_.utility, [](const Values& values) {
        return UtilityThreshold{values.front(), values.back()};
      });
    case PolicyKind::kBatchRandom:
      return TuneAll(testbed, {{grids_.window}, {0}, [](const Values& values) {
                                 return BatchRandom{values[0]};
                               }});
    case PolicyKind::kBatch:
      return TuneAll(testbed, {{grids_.utility, grids_.window},
                               {0, std::floor(0.4 * static_cast<double>(grids_.window.size()))},
                               [](const Values& values) {
                                 return Batch{.window = values[1], .floor = values[0]};
                               }});
    case PolicyKind::kPlan:
      return TunePlan(testbed, grids_);
    case PolicyKind::kLastCall:
      return TuneAll(testbed, {{grids_.utility, grids_.utility}, {0, 0}, [](const Values& values) {
                                 return LastCall{values[0], values[1]};
                               }});
    case PolicyKind::kAdaptive:
      return Tunings{Tuning{Adaptive{}}};
    case PolicyKind::kPriced:
      if (!prices_) {
        ASSIGN_OR_RETURN(prices_, LearnPrices());
      }
      return TunePrices(testbed, prices_->duals, prices_->model);
  }
  return absl::InvalidArgumentError("unknown kind of policy");
}

}  // namespace matcher
