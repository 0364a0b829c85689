#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "matcher/base/plain_math.h"
#include "matcher/policy/adaptive/forecast_pricer.h"
#include "matcher/policy/adaptive/future.h"
#include "matcher/policy/adaptive/solve.h"

namespace matcher::internal {
namespace {

// For each recent agent of one side, what its copies in the futures can get elsewhere.
using Reserves = std::vector<std::vector<double>>;

class Lookahead {
 public:
  Lookahead(const Problem& problem, double unit, const NewIndexFunction& new_index)
      : problem_(problem), unit_(unit), new_index_(new_index) {}

  Forecast Run() && {
    DrawFutures();
    Discount();
    RaiseToOwnPrices(ForecastPricer(problem_, ToForecast(), new_index_));
    return ToForecast();
  }

 private:
  Forecast ToForecast() const {
    Forecast forecast{.unit = unit_};
    for (const Side side : kSides) {
      SideForecast& expected = forecast.sides[side];
      expected.weight = weights_[side];
      for (uint32_t place = 0; place < reserves_[side].size(); ++place) {
        for (const double reserve : reserves_[side][place]) {
          // A float cannot hold a larger value precisely enough.
          if (!(std::abs(reserve) < 1e4 * unit_)) continue;
          expected.places.push_back(place);
          expected.values.push_back(static_cast<float>(reserve / unit_));
        }
      }
    }
    return forecast;
  }

  void DrawFutures() {
    const double usable = kUsableShare * problem_.activity.horizon;
    constexpr size_t kFewestFutures = 3;
    constexpr size_t kMostFutures = 64;
    constexpr size_t kFewestAgents = 500;
    Random random(problem_.terms.seed, problem_.number);
    Deck deck;
    BySide<size_t> counts;
    for (const Side side : kSides) reserves_[side].resize(problem_.recent[side].size());
    // A thin market needs more futures, which are small and so cheap to solve.
    for (size_t number = 0, agents = 0;
         number < kFewestFutures || (number < kMostFutures && agents < kFewestAgents); ++number) {
      const Future future = SolveFuture(problem_, unit_, new_index_, deck, random);
      for (const Side side : kSides) {
        agents += future[side].size();
        for (const FutureAgent& agent :
             std::span(future[side]).subspan(problem_.waiting[side].size())) {
          if (agent.start > usable) break;
          reserves_[side][agent.sampled - problem_.recent[side].data()].push_back(agent.dual);
          ++counts[side];
        }
      }
    }
    for (const Side side : kSides)
      weights_[side] = 1 / static_cast<double>(std::max<size_t>(counts[side], 1));
  }

  // Lowers every dual, because hindsight overstates it. The discount is capped at that of a typical
  // pair, so that an outlier does not get a huge one.
  void Discount() {
    constexpr double kDiscount = 0.07;
    double typical = 0;
    for (const Side side : kSides) {
      std::vector<double> duals;
      for (const std::vector<double>& copies : reserves_[side])
        duals.insert(duals.end(), copies.begin(), copies.end());
      typical += Quantile(std::move(duals), 0.5);
    }
    for (const Side side : kSides) {
      for (std::vector<double>& copies : reserves_[side]) {
        for (double& reserve : copies)
          reserve -= kDiscount * std::max(0.0, std::min(reserve, typical));
      }
    }
  }

  // Raises what each forecast agent can get elsewhere to nearly its own price, since it would not
  // accept much less. Otherwise, in a thick market of similar agents, two prices could add up to
  // more than any pair is worth. This only lowers the prices of real agents, so each is left with
  // mates who would accept it. How far an agent goes below its price grows with the spread of its
  // offers.
  void RaiseToOwnPrices(const ForecastPricer& pricer) {
    for (const Side side : kSides) {
      for (size_t place = 0; place < reserves_[side].size(); ++place) {
        if (reserves_[side][place].empty()) continue;
        const SampledAgent& sampled = problem_.recent[side][place];
        const ForecastPricer::Worth worth =
            pricer.Price(sampled.visit, 1, 0, sampled.time_left, problem_);
        const double price = worth.price - 0.85 * worth.mean_excess + 0.005 * unit_;
        for (double& reserve : reserves_[side][place]) reserve = std::max(reserve, price);
      }
    }
  }

  const Problem& problem_;
  const double unit_;
  const NewIndexFunction& new_index_;
  BySide<Reserves> reserves_;
  BySide<double> weights_;
};

}  // namespace

Forecast LookAhead(const Problem& problem, const NewIndexFunction& new_index) {
  const double unit = TypicalUtility(problem, new_index);
  return unit > 1e-200 && unit < 1e200 ? Lookahead(problem, unit, new_index).Run() : Forecast{};
}

}  // namespace matcher::internal
