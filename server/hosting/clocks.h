// The time that a server gives its markets. It follows the calendar, but never the system clock's
// jumps, so that a wrong clock expires nobody and stops no timer.
#pragma once

#include <atomic>

#include "server/hosting/options.h"
#include "server/storage/format/record_frames.h"

namespace matcher::server {

// The steady clock, and what to add to it for the date. Thread-safe.
class ServerClock {
 public:
  // `options` must outlive it.
  explicit ServerClock(const HostingOptions& options);

  // Looks at the system's clock, and warns of a jump. Calls must not overlap.
  void Poll();

  double Steady() const { return options_.clock(); }
  // It takes in a jump only once that has lasted for a minute.
  double offset() const { return offset_; }
  // As of the last poll, jump or not.
  double system_offset() const { return system_offset_; }
  double longest_stall() const { return options_.longest_stall; }

 private:
  const HostingOptions& options_;
  std::atomic<double> offset_;
  std::atomic<double> system_offset_;
  double jump_time_ = -kNever;
};

// One market's time on this server. It never goes back. Where it differs from the server's date, it
// runs 1% fast or slow until they agree.
class MarketClock {
 public:
  // Takes in what the journal has, oldest first, before the first Advance.
  void Restore(const ClockReading& reading);

  // Moves to the present. The first call also passes over the time since the journal's last
  // reading. A market that is `empty` has nobody to expire, so it may jump forward.
  void Advance(const ServerClock& server, bool empty);

  const ClockReading& reading() const { return reading_; }
  double time() const { return reading_.time; }
  // Stands still while the market is not served.
  double served_time() const { return reading_.time - reading_.downtime; }
  // When the server's steady clock will reach `time`, at the present speed.
  double ToSteady(double time) const { return time - offset_; }

 private:
  ClockReading reading_;
  double offset_ = 0;
  double last_steady_ = kNever;  // Until the first Advance.
};

}  // namespace matcher::server
