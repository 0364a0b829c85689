#include "matcher/policy/adaptive/hazard.h"

#include <algorithm>
#include <cstddef>

#include "matcher/agent.h"
#include "matcher/base/plain_math.h"

namespace matcher::internal {

Hazard FitHazard(std::span<const ObservedStay> stays, double mean_rate) {
  Hazard constant{{0, mean_rate}};
  std::vector<double> ages;
  double exposure = 0;
  for (const ObservedStay& stay : stays) {
    if (stay.gave_up) ages.push_back(stay.length);
    exposure += stay.length;
  }
  if (ages.size() < 3 || !(exposure > 1e-100 && exposure < 1e100)) return constant;
  std::ranges::sort(ages);
  const auto count = static_cast<double>(ages.size());

  // A step starts a little before each quintile, so that a timeout falls inside a short one.
  Hazard hazard{{}};
  for (const double share : {0.0, 0.2, 0.4, 0.6, 0.8}) {
    const double age = 0.97 * ages[static_cast<size_t>(share * count)];
    if (age > 1.05 * hazard.back().age) hazard.push_back({age});
  }
  double log_ratio = 0;  // Of the two likelihoods.
  for (size_t i = 0; i < hazard.size(); ++i) {
    const double start = hazard[i].age;
    const double end = i + 1 < hazard.size() ? hazard[i + 1].age : kNever;
    double waited = 0;
    for (const ObservedStay& stay : stays) waited += std::clamp(stay.length, start, end) - start;
    const auto left = static_cast<double>(std::ranges::lower_bound(ages, end) -
                                          std::ranges::lower_bound(ages, start));
    // The prior is a fifth of an abandonment at the mean rate.
    hazard[i].rate = (left + 0.2) / (waited + 0.2 * exposure / count);
    log_ratio += left * PlainLog(hazard[i].rate * exposure / count);
  }
  // A constant rate gets past this about once in two hundred fits.
  return log_ratio > 4 + static_cast<double>(hazard.size()) ? hazard : constant;
}

double DrawPatience(const Hazard& hazard, double age, Random& random) {
  double risk = -PlainLog(random.Uniform());
  double rest = 0;
  for (size_t i = 0;; ++i) {
    const double span =
        i + 1 < hazard.size() ? std::max(0.0, hazard[i + 1].age - age - rest) : kNever;
    if (!(risk > hazard[i].rate * span)) return rest + risk / hazard[i].rate;
    risk -= hazard[i].rate * span;
    rest += span;
  }
}

}  // namespace matcher::internal
