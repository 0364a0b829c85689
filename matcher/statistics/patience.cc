#include "matcher/statistics/patience.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/checks.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/statistics/numerics.h"

namespace matcher {
namespace {

constexpr double kGapThatMatters = 0.05;
// Wide, because the gap is tested at every point of the curve.
constexpr double kStandardErrorsOfChance = 3.5;

// The Weibull likelihood with the scale profiled out. Durations are held as the logarithms of their
// shares of the longest, so that no power of them overflows.
class WeibullProfile {
 public:
  // `stays` are sorted and longer than 0, and at least one was abandoned.
  explicit WeibullProfile(std::span<const Stay> stays)
      : log_longest_(std::log(stays.back().duration)) {
    for (const Stay& stay : stays) {
      logs_.push_back(std::log(stay.duration) - log_longest_);
      if (stay.censored) continue;
      abandoned_log_sum_ += logs_.back();
      ++abandoned_;
    }
  }

  // The derivative of the log likelihood, per abandonment. It falls as the shape rises.
  double Slope(double shape) const {
    return 1 / shape + abandoned_log_sum_ / abandoned_ - Weigh(shape).mean;
  }

  Weibull Describe(double shape) const {
    const Moments moments = Weigh(shape);
    const double information = abandoned_ * (1 + shape * shape * moments.variance);
    const double factor = std::exp(kNormal95 / std::sqrt(information));
    return {.shape = shape,
            .scale = std::exp(log_longest_ + std::log(moments.weight / abandoned_) / shape),
            .shape_interval = {.low = shape / factor, .high = shape * factor}};
  }

 private:
  // The moments of the log durations, each weighted by its duration to the power of the shape.
  struct Moments {
    double weight;
    double mean;
    double variance;
  };

  Moments Weigh(double shape) const {
    double total = 0;
    double sum = 0;
    double squares = 0;
    for (const double log : logs_) {
      const double weight = std::exp(shape * log);
      total += weight;
      sum += weight * log;
      squares += weight * log * log;
    }
    const double mean = sum / total;
    return {total, mean, std::max(0.0, squares / total - mean * mean)};
  }

  double log_longest_;
  std::vector<double> logs_;
  double abandoned_log_sum_ = 0;
  double abandoned_ = 0;
};

std::optional<Weibull> FitWeibull(std::span<const Stay> sorted,
                                  std::span<const SurvivalPoint> curve) {
  if (std::ranges::count_if(curve, [](const SurvivalPoint& p) { return p.time > 0; }) < 2) {
    return std::nullopt;
  }
  const WeibullProfile profile(
      {std::ranges::upper_bound(sorted, 0.0, {}, &Stay::duration), sorted.end()});
  double low = 1;
  while (profile.Slope(low) < 0) low /= 2;
  // Durations that differ only by rounding have no finite shape.
  constexpr double kMaxShape = 1e9;
  while (profile.Slope(2 * low) > 0) {
    low *= 2;
    if (low > kMaxShape) return std::nullopt;
  }
  const Weibull weibull =
      profile.Describe(FindRoot([&](double shape) { return profile.Slope(shape); }, low, 2 * low));
  if (!std::isfinite(weibull.scale)) return std::nullopt;
  return weibull;
}

// Builds the Kaplan-Meier curve, and compares it with the exponential fit on both sides of each
// step. An agent censored at the instant that another abandons was still at risk then.
void TraceCurve(std::span<const Stay> sorted, PatienceFit& fit) {
  double survival = 1;
  double previous_time = 0;
  // The variance of the cumulative hazard, as the fit expects it and as the stays show it. Where
  // few agents are left either can be far too small, so the larger one counts.
  double expected_variance = 0;
  double observed_variance = 0;
  for (size_t next = 0; next < sorted.size();) {
    const double time = sorted[next].duration;
    const double at_risk = static_cast<double>(sorted.size() - next);
    double abandoned = 0;
    for (; next < sorted.size() && sorted[next].duration == time; ++next) {
      if (!sorted[next].censored) ++abandoned;
    }
    const double before = survival;
    survival *= 1 - abandoned / at_risk;
    if (abandoned > 0) fit.curve.push_back({.time = time, .survival = survival});
    constexpr double kRounding = 1e-12;
    if (!fit.median && survival <= 0.5 + kRounding) fit.median = time;

    expected_variance += fit.abandon_rate * (time - previous_time) / at_risk;
    observed_variance += abandoned / (at_risk * at_risk);
    previous_time = time;
    const double expected = std::exp(-fit.abandon_rate * time);
    const double gap = std::max(before - expected, expected - survival);
    const double error =
        std::max(expected, before) * std::sqrt(std::max(expected_variance, observed_variance));
    fit.exponential_gap = std::max(fit.exponential_gap, gap);
    if (gap > kGapThatMatters && gap > kStandardErrorsOfChance * error) fit.exponential = false;
  }
}

std::vector<size_t> OrderBy(size_t count, absl::FunctionRef<double(size_t)> key) {
  std::vector<size_t> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, key);
  return order;
}

// The Nelson-Aalen cumulative hazard at the end of each stay. Summed over a group, it is the count
// of abandonments that the log-rank test expects, whatever the shape of the patience.
std::vector<double> CumulativeHazards(std::span<const Stay> stays) {
  const std::vector<size_t> order =
      OrderBy(stays.size(), [&](size_t i) { return stays[i].duration; });
  std::vector<double> hazards(stays.size());
  double hazard = 0;
  for (size_t first = 0, end = 0; first < order.size(); first = end) {
    for (; end < order.size() && stays[order[end]].duration == stays[order[first]].duration; ++end)
      hazard += stays[order[end]].censored ? 0 : 1 / static_cast<double>(order.size() - first);
    for (size_t i = first; i < end; ++i) hazards[order[i]] = hazard;
  }
  return hazards;
}

// Sums over all stays whose key is below `key`.
struct Totals {
  double key = 0;
  double abandoned = 0;
  double expected = 0;
  double exposure = 0;
};

// The places where a step may begin, and then the totals of the whole sample.
std::vector<Totals> PossibleCuts(std::span<const Stay> stays, std::span<const double> keys) {
  constexpr double kMaxCuts = 400;
  constexpr double kLeastBetweenCuts = 5;
  const auto abandoned = static_cast<double>(std::ranges::count(stays, false, &Stay::censored));
  const double between = std::max(kLeastBetweenCuts, abandoned / kMaxCuts);
  const std::vector<double> hazards = CumulativeHazards(stays);
  std::vector<Totals> cuts(1);
  Totals sum;
  for (size_t i : OrderBy(stays.size(), [&](size_t stay) { return keys[stay]; })) {
    const bool is_new = std::exchange(sum.key, keys[i]) != keys[i];
    if (is_new && sum.abandoned >= cuts.back().abandoned + between &&
        sum.abandoned + between <= abandoned && sum.exposure > cuts.back().exposure)
      cuts.push_back(sum);
    sum.abandoned += !stays[i].censored;
    sum.expected += hazards[i];
    sum.exposure += stays[i].duration;
  }
  if (cuts.size() > 1 && sum.exposure == cuts.back().exposure) cuts.pop_back();
  cuts.push_back(sum);
  return cuts;
}

}  // namespace

double RelativeHazard::At(double key) const {
  return factors[static_cast<size_t>(std::ranges::upper_bound(cuts, key) - cuts.begin())];
}

// Optimal partitioning: it maximises the Poisson likelihood of each step's abandonments, less a
// penalty for each step, in time quadratic in the possible cuts.
RelativeHazard FitRelativeHazard(std::span<const Stay> stays, std::span<const double> keys) {
  const std::vector<Totals> cuts = PossibleCuts(stays, keys);
  if (cuts.size() < 3) return {};
  const double penalty = 3 + std::log(static_cast<double>(cuts.size()));
  std::vector<double> best(cuts.size(), -std::numeric_limits<double>::infinity());
  std::vector<size_t> starts(cuts.size());
  best[0] = 0;
  for (size_t end = 1; end < cuts.size(); ++end) {
    for (size_t start = 0; start < end; ++start) {
      const double count = cuts[end].abandoned - cuts[start].abandoned;
      const double expected = cuts[end].expected - cuts[start].expected;
      const double score = best[start] + count * std::log(count / expected) - penalty;
      if (score <= best[end]) continue;
      best[end] = score;
      starts[end] = start;
    }
  }
  RelativeHazard hazard{.factors = {}};
  const double rate = cuts.back().abandoned / cuts.back().exposure;
  for (size_t end = cuts.size() - 1; end > 0; end = starts[end]) {
    const Totals& start = cuts[starts[end]];
    hazard.factors.push_back((cuts[end].abandoned - start.abandoned) /
                             (cuts[end].exposure - start.exposure) / rate);
    if (starts[end] > 0) hazard.cuts.push_back(start.key);
  }
  std::ranges::reverse(hazard.factors);
  std::ranges::reverse(hazard.cuts);
  return hazard;
}

absl::StatusOr<PatienceFit> FitPatience(std::span<const Stay> stays) {
  if (stays.empty()) return Invalid("there are no stays to fit patience to");
  PatienceFit fit;
  double exposure = 0;
  for (size_t i = 0; i < stays.size(); ++i) {
    if (const absl::Status status = CheckNotNegative("the wait", stays[i].duration); !status.ok()) {
      return At(absl::StrCat("stay ", i + 1), status);
    }
    exposure += stays[i].duration;
    if (!stays[i].censored) ++fit.abandoned;
  }
  if (exposure == 0) return Invalid("every wait is 0, so patience cannot be fitted");
  RETURN_IF_ERROR(CheckFinite("the total wait", exposure));
  fit.abandon_rate = static_cast<double>(fit.abandoned) / exposure;
  fit.abandon_rate_interval = RateInterval(static_cast<double>(fit.abandoned), exposure);
  RETURN_IF_ERROR(CheckFinite("the abandon rate", fit.abandon_rate_interval.high));

  std::vector<Stay> sorted(stays.begin(), stays.end());
  std::ranges::sort(sorted, {}, &Stay::duration);
  TraceCurve(sorted, fit);
  fit.weibull = FitWeibull(sorted, fit.curve);
  return fit;
}

double DrawRemainingPatience(const PatienceFit& fit, double waited, Random& random) {
  if (fit.curve.empty()) return std::numeric_limits<double>::infinity();
  const auto ahead = std::ranges::upper_bound(fit.curve, waited, {}, &SurvivalPoint::time);
  const double survived = ahead == fit.curve.begin() ? 1 : std::prev(ahead)->survival;
  const double level = survived * random.Uniform();
  const auto departure = std::partition_point(
      ahead, fit.curve.end(), [&](const SurvivalPoint& point) { return point.survival > level; });
  if (departure != fit.curve.end()) return departure->time - waited;
  return std::max(0.0, fit.curve.back().time - waited) + random.Exponential() / fit.abandon_rate;
}

}  // namespace matcher
