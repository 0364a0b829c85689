#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "matcher/base/hash_tables.h"
#include "matcher/engine/due_list.h"
#include "matcher/pool/waiter.h"

namespace matcher::internal {

// When the policy looks at each pooled agent again, in a market whose formulas read the time. Each
// agent keeps the beat of its own active time, which spreads the work.
class Rechecks {
 public:
  // Its first recheck after `now`.
  static double After(double active_time, double period, double now) {
    const double past = std::max(0.0, std::floor((now - active_time) / period) - 1);
    for (const double ahead : {1, 2, 3}) {
      if (const double time = active_time + (past + ahead) * period; time > now) return time;
    }
    return std::nextafter(now, kNever);  // The clock is too coarse for the period.
  }

  // Requires that there are no agents. With a period of kNever, none is ever added.
  void set_period(double period) { period_ = period; }
  double period() const { return period_; }
  double next_time() const { return due_.next_time(); }
  uint64_t next() const { return due_.next(); }

  void Add(const Waiter& waiter, double now) {
    if (period_ == kNever) return;
    const double active_time = waiter.visit.active_time();
    const double time = After(active_time, period_, now);
    beats_[waiter.token] = {active_time, time};
    due_.Add(time, waiter.token);
  }

  void Remove(const Waiter& waiter) {
    if (period_ == kNever) return;
    due_.Remove(beats_.extract(waiter.token).mapped().due, waiter.token);
  }

  // Moves the next agent on to its first recheck after `time`.
  void PassNext(double time) {
    const uint64_t token = next();
    Beat& beat = beats_.at(token);
    due_.Remove(beat.due, token);
    beat.due = After(beat.active_time, period_, time);
    due_.Add(beat.due, token);
  }

  void SkipUntil(double time) {
    while (next_time() <= time) PassNext(time);
  }

 private:
  struct Beat {
    double active_time = 0;
    double due = 0;
  };

  double period_ = kNever;
  DueList due_;
  HashMap<uint64_t, Beat> beats_;  // By token.
};

}  // namespace matcher::internal
