#include "matcher/policy/batch/schedule.h"

#include <algorithm>
#include <cmath>

namespace matcher::internal {
namespace {

// A batch that matched nobody would do so again, so batches rest until the next event. A random
// batch may draw better luck, and gets this many tries first.
constexpr double kRandomBatchTries = 64;

}  // namespace

std::pair<double, double> NextBatch(const BatchRule& rule, const BatchClock& clock, double done) {
  const auto time_of = [&](double number) { return clock.origin + number * rule.window; };
  const auto first_at_or_after = [&](double time) {
    const double number = std::max(1.0, std::ceil((time - clock.origin) / rule.window));
    if (number > 1 && time_of(number - 1) >= time) return number - 1;
    return time_of(number) < time ? number + 1 : number;
  };
  double first = first_at_or_after(clock.last_event_time);
  // With windows too short for the clock to tell apart, each event gets one batch.
  if (first > 0x1p52) {
    const bool ran = done != 0 || clock.last_event_was_batch || clock.time > clock.last_event_time;
    return {0x1p53, ran ? kNever : clock.last_event_time};
  }
  if (clock.last_event_was_batch) ++first;
  const double tries = rule.seed ? kRandomBatchTries : 1;
  const double number = std::max({done + 1, first, first_at_or_after(clock.time)});
  return {number, number < first + tries ? time_of(number) : kNever};
}

}  // namespace matcher::internal
