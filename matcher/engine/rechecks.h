#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>

#include "absl/container/btree_map.h"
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

  // A new period drops all agents. With a period of kNever, none is ever added.
  void set_period(double period) {
    if (period != period_) *this = {};
    period_ = period;
  }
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
    if (const auto beat = beats_.extract(waiter.token))
      due_.Remove(beat.mapped().due, waiter.token);
  }

  // Moves the next agent on to its first recheck after `time`.
  void PassNext(double time) {
    const uint64_t token = next();
    Beat& beat = beats_.at(token);
    due_.Remove(beat.due, token);
    beat.due = After(beat.active_time, period_, time);
    due_.Add(beat.due, token);
  }

  // Drops the rechecks up to `time`. It moves at most `most` agents on, and SkipSome does the rest.
  void SkipUntil(double time, size_t most = SIZE_MAX) {
    skipped_time_ = std::max(skipped_time_, time);
    SkipSome(most);
  }
  bool skipping() const { return next_time() <= skipped_time_; }
  void SkipSome(size_t most) {
    for (; most > 0 && skipping(); --most) PassNext(skipped_time_);
  }

 private:
  struct Beat {
    double active_time = 0;
    double due = 0;
  };

  double period_ = kNever;
  DueList due_;
  double skipped_time_ = -kNever;
  absl::btree_map<uint64_t, Beat> beats_;  // By token. A hash table would stop the market to grow.
};

}  // namespace matcher::internal
