// The time that a server gives its markets. It follows the calendar, but never the system clock's
// jumps, so that a wrong clock expires nobody and stops no timer.
#pragma once

#include <atomic>

#include "server/hosting/options.h"
#include "server/storage/format/record_frames.h"

namespace matcher::server {

// A steady clock, plus the offset that converts its readings to calendar time. Thread-safe.
class ServerClock {
 public:
  // `options` must outlive it.
  explicit ServerClock(const HostingOptions& options);

  // Looks at the system's clock, and warns of a jump. Calls must not overlap.
  void Poll();

  double Steady() const { return options_.clock(); }
  // Calendar time minus steady time. It follows a jump of the system clock only once the jump has
  // lasted for a minute.
  double offset() const { return offset_; }
  // The system clock's offset at the last poll, including any jump.
  double system_offset() const { return system_offset_; }
  double longest_stall() const { return options_.longest_stall; }
  const HostingOptions& options() const { return options_; }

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
  // Applies a reading from the journal. Call it oldest first, before the first Advance.
  void Restore(const ClockReading& reading);

  // Moves to the present. The first call counts the time since the journal's last reading as
  // downtime. A market that is `empty` has nobody to expire, so it may jump forward.
  void Advance(const ServerClock& server, bool empty);

  const ClockReading& reading() const { return reading_; }
  double time() const { return reading_.time; }
  // The market's time minus its downtime, so it stands still while the market is not served.
  double served_time() const { return reading_.time - reading_.downtime; }
  // When the server's steady clock will reach `time`, at the present speed.
  double ToSteady(double time) const { return time - offset_; }

 private:
  ClockReading reading_;
  double offset_ = 0;
  double last_steady_ = kNever;  // Until the first Advance.
};

}  // namespace matcher::server
