#include "matcher/statistics/tail_sample.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/checks.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/statistics/numerics.h"
#include "matcher/statistics/pareto_likelihood.h"
#include "matcher/statistics/peers.h"

namespace matcher {
namespace {

// The lowest candidate threshold leaves a fifth of the sample above it, or more of a small sample.
// Each later candidate leaves fewer values.
constexpr size_t kSmallSampleExceedances = 100;
constexpr size_t kMostExceedances = 50'000;
constexpr size_t kFewestExceedances = 30;

bool Exceeds(double value, double other) {
  constexpr double kRounding = 1e-13;
  return value - other > kRounding * std::abs(other);
}

// Where the run of values equal to the one at `first` ends.
size_t EndOfTie(std::span<const PairUtility> top, size_t first) {
  size_t end = first + 1;
  while (end < top.size() && !Exceeds(top[first].utility, top[end].utility)) ++end;
  return end;
}

// The Kolmogorov distance, except that the fit may pass anywhere through the step of tied values,
// so that rounding does not count as a poor fit.
double Misfit(std::span<const PairUtility> top, const TailFit& fit) {
  double misfit = 0;
  for (size_t first = 0, end = 0; first < top.size(); first = end) {
    end = EndOfTie(top, first);
    const double expected = fit.ExpectedAbove(top[first].utility);
    misfit = std::max(
        {misfit, static_cast<double>(first) - expected, expected - static_cast<double>(end)});
  }
  return misfit / static_cast<double>(top.size());
}

// The number of distinct agents on the side that has fewer.
size_t CountAgents(std::span<const PairUtility> pairs) {
  const auto count = [&](uint32_t PairUtility::*agent) {
    std::vector<uint32_t> agents;
    for (const PairUtility& pair : pairs) agents.push_back(pair.*agent);
    std::ranges::sort(agents);
    return static_cast<size_t>(std::unique(agents.begin(), agents.end()) - agents.begin());
  };
  return std::min(count(&PairUtility::buyer), count(&PairUtility::seller));
}

// By how much shared agents inflate the variance of the fit. A pair's pull on the scale grows with
// its rank, and its pull on the index is large at both ends; each is measured, and the larger
// effect counts. Ranks stand in for fitted probabilities, which break down near an index of -1.
double SharedAgentEffect(std::span<const PairUtility> top) {
  std::vector<PairUtility> on_scale(top.begin(), top.end());
  std::vector<PairUtility> on_index = on_scale;
  for (size_t first = 0, end = 0; first < top.size(); first = end) {
    end = EndOfTie(top, first);
    const double hazard =
        -std::log(static_cast<double>(first + end) / static_cast<double>(2 * top.size()));
    for (size_t i = first; i < end; ++i) {
      on_scale[i].utility = hazard;
      on_index[i].utility = hazard * hazard / 2 - 2 * hazard;
    }
  }
  // The effect is estimated from differences between agents. With few agents that fails, and one
  // agent's pairs look independent, so each agent then counts as at most one value.
  constexpr size_t kFewAgents = 50;
  const size_t agents = CountAgents(top);
  const double least =
      agents < kFewAgents ? static_cast<double>(top.size()) / static_cast<double>(agents) : 1;
  return std::max({least, DesignEffect(std::move(on_scale)), DesignEffect(std::move(on_index))});
}

// Hill's estimate, and that of Dekkers, Einmahl and de Haan. `base` is the next value below `top`.
void AddLogEstimates(std::span<const PairUtility> top, double base, TailFit& fit) {
  if (base <= 0) return;
  const double count = static_cast<double>(top.size());
  const auto log_ratio = [&](const PairUtility& pair) {
    return std::log(pair.utility) - std::log(base);
  };
  double hill = 0;
  for (const PairUtility& pair : top) hill += log_ratio(pair) / count;
  double variance = 0;
  for (const PairUtility& pair : top) variance += std::pow(log_ratio(pair) - hill, 2) / count;
  fit.hill_index = hill;
  if (variance > 0) fit.moment_index = hill + (1 - hill * hill / variance) / 2;
}

}  // namespace

TailSample::TailSample(std::vector<PairUtility> pairs, bool shares_agents)
    : falling_(std::move(pairs)), shares_agents_(shares_agents) {}

absl::StatusOr<TailSample> TailSample::Of(std::span<const double> values) {
  std::vector<PairUtility> pairs;
  pairs.reserve(values.size());
  for (const double value : values) pairs.push_back({.utility = value});
  return Sort(std::move(pairs), /*shares_agents=*/false);
}

absl::StatusOr<TailSample> TailSample::Of(std::span<const PairUtility> pairs) {
  return Sort({pairs.begin(), pairs.end()}, /*shares_agents=*/true);
}

absl::StatusOr<TailSample> TailSample::Sort(std::vector<PairUtility> pairs, bool shares_agents) {
  for (size_t i = 0; i < pairs.size(); ++i) {
    if (std::isfinite(pairs[i].utility)) continue;
    return CheckFinite(absl::StrCat("value ", i + 1), pairs[i].utility);
  }
  std::ranges::sort(pairs, std::greater(), &PairUtility::utility);
  return TailSample(std::move(pairs), shares_agents);
}

bool TailSample::MayBeLognormal() const {
  constexpr double kKolmogorov99 = 1.63;
  constexpr double kTooSmallToMatter = 0.015;
  if (falling_.back().utility <= 0) return false;
  const auto count = static_cast<double>(falling_.size());
  double mean = 0;
  double variance = 0;
  for (const PairUtility& pair : falling_) mean += std::log(pair.utility) / count;
  for (const PairUtility& pair : falling_)
    variance += std::pow(std::log(pair.utility) - mean, 2) / count;
  double gap = 0;
  for (size_t rank = 0; rank < falling_.size(); ++rank) {
    const double expected =
        std::erfc((std::log(falling_[rank].utility) - mean) / std::sqrt(2 * variance)) / 2;
    gap = std::max(gap, std::abs(expected - (static_cast<double>(rank) + 0.5) / count));
  }
  return gap < std::max(kTooSmallToMatter, kKolmogorov99 / std::sqrt(count));
}

bool TailSample::EndsTie(size_t count) const {
  return count == falling_.size() || Exceeds(falling_[count - 1].utility, falling_[count].utility);
}

size_t TailSample::CountDistinct(size_t count) const {
  size_t distinct = 0;
  for (size_t i = 1; i <= count; ++i) distinct += EndsTie(i);
  return distinct;
}

absl::StatusOr<std::vector<double>> TailSample::CandidateThresholds() const {
  // The counts of values that a threshold can leave above it.
  std::vector<size_t> cuts;
  size_t distinct = 0;
  for (size_t count = 1; count < falling_.size(); ++count) {
    if (EndsTie(count) && ++distinct >= kMinDistinctExceedances) cuts.push_back(count);
  }
  if (cuts.empty()) {
    return Invalid("a tail fit needs at least ", kMinDistinctExceedances,
                   " distinct values above the threshold, and the whole sample has ",
                   CountDistinct(falling_.size()), " distinct among ", falling_.size());
  }

  size_t wanted = std::min(falling_.size() / 2, kSmallSampleExceedances);
  wanted = std::clamp(falling_.size() / 5, wanted, kMostExceedances);
  std::vector<double> thresholds;
  while (true) {
    const auto past = std::upper_bound(cuts.begin() + 1, cuts.end(), wanted);
    const size_t count = *std::prev(past);
    // Halfway, so that values rounded to a grid keep the excesses that they had on average.
    thresholds.push_back(std::midpoint(falling_[count - 1].utility, falling_[count].utility));
    wanted = static_cast<size_t>(static_cast<double>(count) / std::numbers::sqrt2);
    if (wanted < kFewestExceedances || count == cuts.front()) return thresholds;
  }
}

absl::StatusOr<ThresholdFit> TailSample::FitAbove(double threshold) const {
  RETURN_IF_ERROR(CheckFinite("the threshold", threshold));
  const std::span<const PairUtility> top(
      falling_.begin(), std::ranges::partition_point(falling_, [&](const PairUtility& pair) {
        return Exceeds(pair.utility, threshold);
      }));
  if (const size_t distinct = CountDistinct(top.size()); distinct < kMinDistinctExceedances) {
    return Invalid("a tail fit needs at least ", kMinDistinctExceedances,
                   " distinct values above the threshold, and ", threshold, " has ", distinct,
                   " above it");
  }
  const auto too_wide = [&] {
    return Invalid("the values above ", threshold, " span too wide a range for a tail fit");
  };
  std::vector<double> excesses;
  for (const PairUtility& pair : top) excesses.push_back(pair.utility - threshold);
  if (!std::isfinite(excesses.front())) return too_wide();
  const ParetoLikelihood likelihood(excesses);
  const std::optional<ParetoLikelihood::Point> best = likelihood.Maximize();
  if (!best) return too_wide();

  const double effect = shares_agents_ ? SharedAgentEffect(top) : 1;
  const double effective_count = static_cast<double>(top.size()) / effect;
  // Student's quantile, because the normal one gives intervals too short for few values.
  const double quantile = Student95(std::max(2.0, effective_count / 2));
  const ParetoLikelihood::Region region = likelihood.Reach(*best, effect * quantile * quantile / 2);
  if (!(region.scale.low > 0 && std::isfinite(region.scale.high))) return too_wide();

  TailFit fit{.threshold = threshold,
              .exceedances = top.size(),
              .sample_size = falling_.size(),
              .index = best->index,
              .scale = best->scale,
              .index_interval = region.index,
              .scale_interval = region.scale};
  if (top.size() < falling_.size()) AddLogEstimates(top, falling_[top.size()].utility, fit);
  return ThresholdFit{.fit = fit,
                      .effective_count = effective_count,
                      .misfit = Misfit(top, fit),
                      .largest = top.front().utility,
                      .expected_as_large = fit.ExpectedAbove(top.front().utility)};
}

}  // namespace matcher
