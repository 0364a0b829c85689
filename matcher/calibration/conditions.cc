#include "matcher/calibration/conditions.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_cat.h"
#include "matcher/base/format.h"

namespace matcher {
namespace {

constexpr double kRatioThatMatters = 1.25;
constexpr double kDeviations = 3;
constexpr uint32_t kLeastCount = 10;

// The logarithm of a rate from n events has a variance of 1 / n. So has that of a mean of n
// utilities, if they vary as an exponential does. `then_count` is kNever for a given figure.
bool HasMoved(double then, double then_count, double now, double now_count) {
  if (!(then > 0 && now > 0) || std::min(then_count, now_count) < kLeastCount) return false;
  const double noise = std::sqrt(1 / then_count + 1 / now_count);
  return std::abs(std::log(now / then)) >
         std::max(std::log(kRatioThatMatters), kDeviations * noise);
}

}  // namespace

std::vector<std::string> FindDrift(const Conditions& then, const Conditions& now) {
  std::vector<std::string> drift;
  const auto counted = [&](Side side, uint32_t count) {
    return then.sides[side].arrivals == 0 ? kNever : count;
  };
  for (Side side : kSides) {
    const Conditions::Flow& before = then.sides[side];
    const Conditions::Flow& after = now.sides[side];
    if (HasMoved(before.arrival_rate, counted(side, before.arrivals), after.arrival_rate,
                 after.arrivals)) {
      drift.push_back(AsSentence(
          absl::StrCat(Plural(side), " arrive at ", FormatNumber(60 * after.arrival_rate),
                       " a minute, against ", FormatNumber(60 * before.arrival_rate))));
    }
    if (HasMoved(before.abandon_rate, counted(side, before.abandonments), after.abandon_rate,
                 after.abandonments)) {
      drift.push_back(AsSentence(absl::StrCat(Plural(side), " have a mean patience of ",
                                              FormatSeconds(1 / after.abandon_rate), ", against ",
                                              FormatSeconds(1 / before.abandon_rate))));
    }
  }
  const auto pairs = [](const Conditions& of) {
    return std::min(of.sides.buyer.arrivals, of.sides.seller.arrivals);
  };
  if (HasMoved(then.greedy_utility, pairs(then), now.greedy_utility, pairs(now))) {
    drift.push_back(absl::StrCat("A greedy match is worth ", FormatNumber(now.greedy_utility),
                                 ", against ", FormatNumber(then.greedy_utility), "."));
  }
  return drift;
}

}  // namespace matcher
