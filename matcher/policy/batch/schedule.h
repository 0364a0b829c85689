// When batches run.
#pragma once

#include <optional>
#include <utility>

#include "matcher/policy/rule.h"

namespace matcher::internal {

struct BatchClock {
  double origin = 0;  // The first arrival's time.
  double time = 0;
  double last_event_time = 0;
  bool last_event_was_batch = false;
  bool time_matters = false;  // A batch may match those whom the one before did not.
};

// The number and time of the next batch after `done` that could match anyone, assuming that both
// sides have someone waiting. The time is kNever if there is no such batch. `done` is 0 if no batch
// has run since the last event.
std::pair<double, double> NextBatch(const BatchRule& rule, const BatchClock& clock, double done);

// When the first batch at or after `time` is due, in a market whose first arrival was at `origin`.
double FirstBatchFrom(const BatchRule& rule, double origin, double time);

// The number of the last batch that is due from the clock's time to `until`, if there is one.
std::optional<double> LastBatchUntil(const BatchRule& rule, const BatchClock& clock, double until);

}  // namespace matcher::internal
