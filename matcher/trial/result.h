#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "matcher/agent.h"
#include "matcher/statistics/interval.h"

namespace matcher {

// What a trial has shown so far. Each figure is as if that policy had run alone. The intervals may
// be looked at as often as one likes.
struct TrialResult {
  enum class Verdict : uint8_t {
    kContinue,
    kAdopt,
    kStop,            // The trial's policy earns less, or at most 1% more.
    kLengthenPeriod,  // The market does not settle within a period.
  };
  struct Effect {
    double control = 0;
    double trial = 0;
    std::optional<Interval> change;  // From the first to the second.
  };

  // Twice the settling time, in whole minutes.
  double advised_period() const { return 60 * std::ceil(settling_time / 30); }

  size_t periods = 0;  // Those that the figures rest on.
  // The trial's net utility less the control's, as a share of the control's.
  std::optional<double> lift;
  std::optional<Interval> lift_interval;
  Verdict verdict = Verdict::kContinue;
  // The seconds that a verdict would still take, if the lift stayed as it is.
  std::optional<double> time_left;
  // About how long the market takes to forget the other policy.
  double settling_time = 0;
  BySide<Effect> abandoned;  // As a share of the side's agents.
  BySide<Effect> wait;       // The mean, in seconds.
};

}  // namespace matcher
