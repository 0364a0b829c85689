// An arrival brings its best mate what that pair is worth, less what the arrival could have had
// without that mate. Whatever the arrival adds to all of its pairs alike then drops out, so a few
// large fares do not pass for luck that anyone could wait for.
#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <utility>
#include <vector>

#include "matcher/base/plain_math.h"
#include "matcher/policy/adaptive/solve.h"

namespace matcher::internal {
namespace {

std::vector<double> BestUtilities(const std::vector<SampledAgent>& recent) {
  std::vector<double> utilities;
  for (const SampledAgent& sampled : recent) {
    if (sampled.best != -kNever) utilities.push_back(sampled.best);
  }
  return utilities;
}

class Lookback {
 public:
  Lookback(const Problem& problem, double unit) : problem_(problem), unit_(unit) {}

  Forecast Run() && {
    constexpr int kRounds = 40;
    for (int round = 0; round < kRounds; ++round) {
      const BySide<double> values{ValueOf(Side::kBuyer), ValueOf(Side::kSeller)};
      for (const Side side : kSides) prices_[side] += 0.25 * (values[side] - prices_[side]);
    }
    Forecast forecast{.unit = unit_};
    for (const Side side : kSides) forecast.sides[Opposite(side)] = Summarise(side);
    return forecast;
  }

 private:
  // What each recent arrival of the other side would have brought to a waiting agent of `side`.
  std::vector<double> Gains(Side side) const {
    std::vector<double> gains;
    for (const SampledAgent& comer : problem_.recent[Opposite(side)]) {
      if (comer.best == -kNever) continue;
      gains.push_back(comer.best - std::max(prices_[Opposite(side)], comer.second - prices_[side]));
    }
    // One huge score must not set the price.
    const double most =
        std::min(Quantile(gains, 1 - 1.5 / static_cast<double>(gains.size() + 2)), 50 * unit_);
    for (double& gain : gains) gain = std::clamp(gain, std::min(most, -1e4 * unit_), most);
    return gains;
  }

  double OfferRate(Side side) const {
    const double mates_rate = problem_.activity.flows[Opposite(side)].arrival_rate;
    // A sample of gains misses the distribution's upper tail. This factor compensates.
    constexpr double kUnseenTail = 1.15;
    return mates_rate > 0 ? kUnseenTail / (problem_.activity.flows[side].exposure + 4 / mates_rate)
                          : 0;
  }

  double ValueOf(Side side) const {
    const double time_left = problem_.activity.flows[side].usual_time_left;
    return RoughValueOfWaiting(Gains(side), problem_.StayOf(side, OfferRate(side), time_left));
  }

  // A side that always matches at once reveals neither its patience nor what waiting would bring.
  // Until both are known, this minimum price makes the agents with the worst 5% of offers wait.
  double PriceToLearnAt(Side side, size_t offers) const {
    const Flow& flow = problem_.activity.flows[side];
    const double mates_in_a_stay = problem_.activity.flows[Opposite(side)].arrival_rate /
                                   (flow.abandon_rate + 1 / flow.usual_time_left);
    const bool patience_known = flow.patience_seen || flow.usual_time_left != kNever;
    const bool learns = !patience_known || (offers < 200 && mates_in_a_stay > 10);
    const std::vector<double> bests = BestUtilities(problem_.recent[side]);
    if (!learns || bests.size() < 20) return -1e4;
    // Subtract a little, so that a market whose pairs are all worth the same keeps matching.
    return std::clamp((Quantile(bests, 0.05) - prices_[Opposite(side)]) / unit_ - 0.01, -1e4, 1e4);
  }

  // Compresses the sorted gains into the means of equal groups.
  SideForecast Summarise(Side side) const {
    constexpr size_t kGroups = 128;
    std::vector<double> gains = Gains(side);
    std::sort(gains.begin(), gains.end(), std::greater<>());
    const size_t group = gains.size() / kGroups + 1;
    SideForecast expected{.weight = OfferRate(side) * static_cast<double>(group),
                          .least_price = PriceToLearnAt(side, gains.size())};
    for (size_t first = 0; first + group <= gains.size(); first += group) {
      double sum = 0;
      for (size_t i = first; i < first + group; ++i) sum += gains[i] / unit_;
      expected.values.push_back(static_cast<float>(sum / static_cast<double>(group)));
    }
    return expected;
  }

  const Problem& problem_;
  const double unit_;
  BySide<double> prices_;
};

}  // namespace

Forecast LookBack(const Problem& problem) {
  std::vector<double> sizes;
  for (const Side side : kSides) {
    for (const double utility : BestUtilities(problem.recent[side]))
      sizes.push_back(std::abs(utility));
  }
  const double unit = sizes.size() < 8 ? 0 : Quantile(std::move(sizes), 0.5);
  return unit > 1e-200 && unit < 1e200 ? Lookback(problem, unit).Run() : Forecast{};
}

}  // namespace matcher::internal
