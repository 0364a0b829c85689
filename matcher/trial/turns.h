#pragma once

#include <cmath>
#include <cstdint>

#include "matcher/base/random.h"
#include "matcher/config.h"

namespace matcher::internal {

// Whose turn it is in a trial. That depends on the time alone, so a restarted market and a replay
// of its export take the same turns. Periods 2n and 2n + 1 are a pair, and each arm has one of
// them: neighbours see much the same demand, so their difference is mostly that of the policies.
class Turns {
 public:
  explicit Turns(const Trial& trial) : period_(trial.period), seed_(trial.seed) {}

  double period() const { return period_; }
  double StartOf(int64_t number) const { return static_cast<double>(number) * period_; }

  // Where the clock is too coarse to tell periods apart, the outermost ones last for ever.
  int64_t PeriodAt(double time) const {
    const double rough = std::floor(time / period_);
    if (!(std::abs(rough) < kLastPeriod)) return rough > 0 ? kLastPeriod : -kLastPeriod;
    const auto number = static_cast<int64_t>(rough);
    return StartOf(number) > time ? number - 1 : StartOf(number + 1) <= time ? number + 1 : number;
  }

  Arm ArmOf(int64_t number) const {
    const uint64_t order = Random(seed_, static_cast<uint64_t>(number >> 1)).Bits();
    return ((order ^ static_cast<uint64_t>(number)) & 1) != 0 ? Arm::kTrial : Arm::kControl;
  }

  // When the arm that has the turn at `time` took over, and when it hands over.
  double TurnStart(double time) const {
    const int64_t number = PeriodAt(time);
    const double start = StartOf(ArmOf(number - 1) == ArmOf(number) ? number - 1 : number);
    return std::fmin(start, time);
  }
  double TurnEnd(double time) const {
    const int64_t number = PeriodAt(time);
    const double end = StartOf(ArmOf(number + 1) == ArmOf(number) ? number + 2 : number + 1);
    return end > time ? end : kNever;
  }

 private:
  static constexpr int64_t kLastPeriod = int64_t{1} << 50;

  double period_;
  uint64_t seed_;
};

}  // namespace matcher::internal
