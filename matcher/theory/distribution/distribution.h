// The law of the utilities that an arriving agent sees.
//
//   ASSIGN_OR_RETURN(const Distribution utility, ParseDistribution("pareto:1,2"));
//   utility.MeanOfBest(1000);  // 56.06
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/agent.h"
#include "matcher/base/random.h"
#include "matcher/statistics/tail.h"

namespace matcher {

class UtilityLaw;

// Immutable, cheap to copy, and safe to share between threads.
class Distribution {
 public:
  enum class Kind : uint8_t {
    kExponential,
    kPareto,
    kUniform,
    kLognormal,
    kCorrelated,
    kCrowding,
    kEmpirical,
  };

  // Exponential with rate 1.
  Distribution();

  static absl::StatusOr<Distribution> Exponential(double rate);
  static absl::StatusOr<Distribution> Pareto(double minimum, double shape);
  static absl::StatusOr<Distribution> Uniform(double low, double high);
  static absl::StatusOr<Distribution> Lognormal(double mu, double sigma);
  // rho U0 + sqrt(1 - rho^2) Ui, with U0 drawn once per arrival; all U are Pareto of variance 1.
  static absl::StatusOr<Distribution> Correlated(double rho);
  // Pareto utilities over a random floor that rises with the size of the pool.
  static absl::StatusOr<Distribution> Crowding(double shape);
  // Each value of the sample is equally likely.
  static absl::StatusOr<Distribution> Empirical(std::vector<double> sample);
  // The same, with the values above the tail's threshold replaced by that tail.
  static absl::StatusOr<Distribution> EmpiricalWithTail(std::vector<double> sample,
                                                        const ParetoTail& tail);

  Kind kind() const { return kind_; }
  // False for correlated and crowding, where a utility depends on the arrival or on the pool.
  // There, "one utility" below means the best of 1.
  bool has_pair_utilities() const { return kind_ != Kind::kCorrelated && kind_ != Kind::kCrowding; }
  // The generalised Pareto shape: 1 / shape for Pareto, 0 for exponential and lognormal, -1 for
  // uniform and a plain sample, and the tail's index for a sample with one. From 1 up, the means
  // below are infinite.
  double tail_index() const;
  // For pareto, correlated and crowding: c in P(best of k > v) ~ k (c / v)^(1 / tail_index).
  std::optional<double> pareto_scale() const { return pareto_scale_; }

  // P(one utility > utility).
  double Survival(double utility) const { return BestSurvival(1, utility); }
  // The lowest v with Survival(v) <= share, for a share in (0, 1]; 1 gives the lowest utility.
  double UpperQuantile(double share) const;

  // P(the best of `count` utilities > utility). `count` need not be whole. For a count of 0, both
  // this and the mean are 0.
  double BestSurvival(double count, double utility) const;
  double MeanOfBest(double count) const { return MeanOfBestAbove(count, -kNever); }
  // The mean of the best of `count`, taken as 0 whenever it is not above `threshold`.
  double MeanOfBestAbove(double count, double threshold) const;

  double Draw(Random& random) const { return DrawBest(1, random); }
  // In constant time. The best of 0 is minus infinity.
  double DrawBest(size_t count, Random& random) const;

 private:
  Distribution(Kind kind, std::shared_ptr<const UtilityLaw> law,
               std::optional<double> pareto_scale = std::nullopt);

  Kind kind_;
  std::shared_ptr<const UtilityLaw> law_;
  std::optional<double> pareto_scale_;
};

// Reads exponential:RATE, pareto:MINIMUM,SHAPE, uniform:A,B, lognormal:MU,SIGMA, correlated:RHO or
// crowding:SHAPE, in any letter case. For sample:FILE, read the file and call Empirical.
absl::StatusOr<Distribution> ParseDistribution(std::string_view text);

// The paper's market: Poisson arrivals, exponential patience, and utilities from one law.
struct MarketModel {
  BySide<double> arrival_rate;
  // 1 / mean patience; 0 if nobody abandons.
  BySide<double> abandon_rate;
  Distribution utility;
};

// Arrival rates must be above 0, abandon rates 0 or more, and all finite.
absl::Status CheckMarketModel(const MarketModel& model);

}  // namespace matcher
