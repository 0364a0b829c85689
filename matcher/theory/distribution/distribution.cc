#include "matcher/theory/distribution/distribution.h"

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "matcher/base/checks.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/theory/distribution/utility_law.h"

namespace matcher {
namespace {

using Numbers = std::vector<double>;

struct Notation {
  absl::string_view name;
  absl::string_view parameters;
  absl::StatusOr<Distribution> (*make)(const Numbers&);
};

constexpr Notation kNotations[] = {
    {"exponential", "RATE", [](const Numbers& x) { return Distribution::Exponential(x[0]); }},
    {"pareto", "MINIMUM,SHAPE", [](const Numbers& x) { return Distribution::Pareto(x[0], x[1]); }},
    {"uniform", "A,B", [](const Numbers& x) { return Distribution::Uniform(x[0], x[1]); }},
    {"lognormal", "MU,SIGMA", [](const Numbers& x) { return Distribution::Lognormal(x[0], x[1]); }},
    {"correlated", "RHO", [](const Numbers& x) { return Distribution::Correlated(x[0]); }},
    {"crowding", "SHAPE", [](const Numbers& x) { return Distribution::Crowding(x[0]); }},
};

absl::StatusOr<Distribution> ParseParameters(const Notation& notation, absl::string_view text) {
  const auto commas = [](absl::string_view s) { return std::count(s.begin(), s.end(), ','); };
  if (text.empty() || commas(text) != commas(notation.parameters)) {
    return Invalid("expected ", notation.name, ":", notation.parameters);
  }
  Numbers numbers;
  for (const absl::string_view part : absl::StrSplit(text, ',')) {
    if (!absl::SimpleAtod(part, &numbers.emplace_back())) {
      return Invalid(Quote(part), " is not a number");
    }
  }
  return notation.make(numbers);
}

absl::Status CheckSample(const std::vector<double>& sample) {
  if (sample.empty()) return Invalid("the sample is empty");
  for (size_t i = 0; i < sample.size(); ++i) {
    if (!std::isfinite(sample[i])) return CheckFinite(absl::StrCat("sample[", i, "]"), sample[i]);
  }
  return absl::OkStatus();
}

std::shared_ptr<const UtilityLaw> LawOf(const ParetoTail& tail) {
  return std::make_shared<internal::GeneralisedParetoLaw>(tail);
}

}  // namespace

Distribution::Distribution() : Distribution(Kind::kExponential, LawOf({.scale = 1})) {}

Distribution::Distribution(Kind kind, std::shared_ptr<const UtilityLaw> law,
                           std::optional<double> pareto_scale)
    : kind_(kind), law_(std::move(law)), pareto_scale_(pareto_scale) {}

absl::StatusOr<Distribution> Distribution::Exponential(double rate) {
  RETURN_IF_ERROR(CheckPositive("rate", rate));
  RETURN_IF_ERROR(CheckFinite("1 / rate", 1 / rate));
  return Distribution(Kind::kExponential, LawOf({.scale = 1 / rate}));
}

absl::StatusOr<Distribution> Distribution::Pareto(double minimum, double shape) {
  RETURN_IF_ERROR(CheckPositive("minimum", minimum));
  RETURN_IF_ERROR(CheckPositive("shape", shape));
  RETURN_IF_ERROR(CheckPositive("minimum / shape", minimum / shape));
  return Distribution(Kind::kPareto, LawOf(internal::TailOfPareto(minimum, shape)), minimum);
}

absl::StatusOr<Distribution> Distribution::Uniform(double low, double high) {
  RETURN_IF_ERROR(CheckFinite("the low end", low));
  RETURN_IF_ERROR(CheckFinite("the high end", high));
  RETURN_IF_ERROR(CheckPositive("the high end less the low end", high - low));
  return Distribution(Kind::kUniform, LawOf({.threshold = low, .index = -1, .scale = high - low}));
}

absl::StatusOr<Distribution> Distribution::Lognormal(double mu, double sigma) {
  RETURN_IF_ERROR(CheckFinite("mu", mu));
  RETURN_IF_ERROR(CheckPositive("sigma", sigma));
  RETURN_IF_ERROR(
      CheckPositive("the mean, exp(mu + sigma^2 / 2),", std::exp(mu + sigma * sigma / 2)));
  return Distribution(Kind::kLognormal, internal::MakeLognormalLaw(mu, sigma));
}

absl::StatusOr<Distribution> Distribution::Correlated(double rho) {
  if (!(rho >= 0 && rho < 1)) return Invalid("rho must be at least 0 and below 1, not ", rho);
  const auto [law, scale] = internal::MakeCorrelatedLaw(rho);
  return Distribution(Kind::kCorrelated, law, scale);
}

absl::StatusOr<Distribution> Distribution::Crowding(double shape) {
  if (!(std::isfinite(shape) && shape > 1)) {
    return Invalid("shape must be a finite number above 1, not ", shape);
  }
  const auto [law, scale] = internal::MakeCrowdingLaw(shape);
  return Distribution(Kind::kCrowding, law, scale);
}

absl::StatusOr<Distribution> Distribution::Empirical(std::vector<double> sample) {
  RETURN_IF_ERROR(CheckSample(sample));
  return Distribution(Kind::kEmpirical,
                      internal::MakeEmpiricalLaw(std::move(sample), std::nullopt));
}

absl::StatusOr<Distribution> Distribution::EmpiricalWithTail(std::vector<double> sample,
                                                             const ParetoTail& tail) {
  RETURN_IF_ERROR(CheckSample(sample));
  RETURN_IF_ERROR(CheckFinite("tail.threshold", tail.threshold));
  RETURN_IF_ERROR(CheckFinite("tail.index", tail.index));
  RETURN_IF_ERROR(CheckPositive("tail.scale", tail.scale));
  if (*std::max_element(sample.begin(), sample.end()) <= tail.threshold) {
    return Invalid("no value of the sample is above tail.threshold, ", tail.threshold);
  }
  return Distribution(Kind::kEmpirical, internal::MakeEmpiricalLaw(std::move(sample), tail));
}

double Distribution::tail_index() const { return law_->tail_index(); }

double Distribution::UpperQuantile(double share) const {
  return law_->UpperQuantile(share > 0 ? std::min(share, 1.0) : 0);
}

double Distribution::BestSurvival(double count, double utility) const {
  return count > 0 ? law_->BestSurvival(count, utility) : 0;
}

double Distribution::MeanOfBestAbove(double count, double threshold) const {
  if (!(count > 0) || threshold == kNever) return 0;
  return tail_index() >= 1 ? kNever : law_->MeanOfBestAbove(count, threshold);
}

double Distribution::DrawBest(size_t count, Random& random) const {
  return count == 0 ? -kNever : law_->DrawBest(static_cast<double>(count), random);
}

absl::StatusOr<Distribution> ParseDistribution(std::string_view text) {
  const absl::string_view whole(text.data(), text.size());
  const std::pair<absl::string_view, absl::string_view> parts =
      absl::StrSplit(whole, absl::MaxSplits(':', 1));
  const std::string place = absl::StrCat("distribution ", Quote(whole));
  std::string known;
  for (const Notation& notation : kNotations) {
    if (absl::EqualsIgnoreCase(absl::StripAsciiWhitespace(parts.first), notation.name)) {
      absl::StatusOr<Distribution> distribution = ParseParameters(notation, parts.second);
      if (!distribution.ok()) return At(place, distribution.status());
      return distribution;
    }
    absl::StrAppend(&known, known.empty() ? "" : ", ", notation.name, ":", notation.parameters);
  }
  return Invalid(place, ": expected one of ", known);
}

absl::Status CheckMarketModel(const MarketModel& model) {
  RETURN_IF_ERROR(CheckPositive("the buyers' arrival rate", model.arrival_rate.buyer));
  RETURN_IF_ERROR(CheckPositive("the sellers' arrival rate", model.arrival_rate.seller));
  RETURN_IF_ERROR(CheckNotNegative("the buyers' abandon rate", model.abandon_rate.buyer));
  return CheckNotNegative("the sellers' abandon rate", model.abandon_rate.seller);
}

}  // namespace matcher
