#include "matcher/policy/batch/schedule.h"

#include <algorithm>
#include <cmath>

namespace matcher::internal {
namespace {

// A batch that matched nobody would do so again, so batches rest until the next event. A random
// batch may draw better luck, and gets this many tries first.
constexpr double kRandomBatchTries = 64;

double TimeOfBatch(const BatchRule& rule, const BatchClock& clock, double number) {
  return clock.origin + number * rule.window;
}

double FirstAtOrAfter(const BatchRule& rule, const BatchClock& clock, double time) {
  const double number = std::max(1.0, std::ceil((time - clock.origin) / rule.window));
  if (number > 1 && TimeOfBatch(rule, clock, number - 1) >= time) return number - 1;
  return TimeOfBatch(rule, clock, number) < time ? number + 1 : number;
}

}  // namespace

double FirstBatchFrom(const BatchRule& rule, double origin, double time) {
  const BatchClock clock{.origin = origin};
  return TimeOfBatch(rule, clock, FirstAtOrAfter(rule, clock, time));
}

std::optional<double> LastBatchUntil(const BatchRule& rule, const BatchClock& clock, double until) {
  if (until <= clock.time) return std::nullopt;
  double number = FirstAtOrAfter(rule, clock, until);
  if (number > 0x1p52) return 0x1p53;
  if (TimeOfBatch(rule, clock, number) > until) --number;
  const double time = TimeOfBatch(rule, clock, number);
  const bool ran = clock.last_event_was_batch && clock.last_event_time == time;
  return number >= 1 && time >= clock.time && !ran ? std::optional(number) : std::nullopt;
}

std::pair<double, double> NextBatch(const BatchRule& rule, const BatchClock& clock, double done) {
  double first = FirstAtOrAfter(rule, clock, clock.last_event_time);
  // With windows too short for the clock to tell apart, each event gets one batch.
  if (first > 0x1p52) {
    const bool ran = done != 0 || clock.last_event_was_batch || clock.time > clock.last_event_time;
    return {0x1p53, ran ? kNever : clock.last_event_time};
  }
  // Skip a batch that has just run. One that caught up after downtime ran off schedule, and so does
  // not count.
  if (clock.last_event_was_batch && TimeOfBatch(rule, clock, first) == clock.last_event_time)
    ++first;
  const double tries = clock.time_matters ? kNever : rule.seed ? kRandomBatchTries : 1;
  const double number = std::max({done + 1, first, FirstAtOrAfter(rule, clock, clock.time)});
  return {number, number < first + tries ? TimeOfBatch(rule, clock, number) : kNever};
}

}  // namespace matcher::internal
