#include "server/hosting/clocks.h"

#include <algorithm>
#include <cmath>
#include <optional>

#include "absl/strings/str_cat.h"

namespace matcher::server {
namespace {

constexpr double kSmallestJump = 0.5;
constexpr double kJumpProbation = 60;
constexpr double kSlewRate = 0.01;

// Unset if the thread was held up between the readings.
std::optional<double> ReadOffset(const HostingOptions& options) {
  constexpr double kLongestReading = 1e-3;
  const double before = options.clock();
  const double wall = options.wall_clock();
  if (std::abs(options.clock() - before) > kLongestReading) return std::nullopt;
  return wall - before;
}

}  // namespace

ServerClock::ServerClock(const HostingOptions& options) : options_(options) {
  std::optional<double> offset;
  while (!offset) offset = ReadOffset(options);
  offset_ = system_offset_ = *offset;
}

void ServerClock::Poll() {
  const std::optional<double> offset = ReadOffset(options_);
  if (!offset) return;
  const double jump = *offset - system_offset_.exchange(*offset);
  if (std::abs(jump) >= kSmallestJump) {
    jump_time_ = Steady();
    options_.warn(absl::OutOfRangeError(
        absl::StrCat("the system's clock jumped ", jump > 0 ? "forward" : "back", " by ",
                     std::round(10 * std::abs(jump)) / 10,
                     " s; timers go on at real speed, and nobody expires for it")));
  }
  if (Steady() >= jump_time_ + kJumpProbation) offset_ = *offset;
}

void MarketClock::Restore(const ClockReading& reading) {
  if (reading.time >= reading_.time) reading_ = reading;
}

void MarketClock::Advance(const ServerClock& server, bool empty) {
  const double steady = server.Steady();
  const bool first = last_steady_ == kNever;
  if (first) {
    // `lag` is a jump of the system clock that the market had not followed, and is not downtime.
    offset_ = std::max(server.offset() - reading_.lag, reading_.time - steady);
  } else {
    const double most = kSlewRate * std::max(0.0, steady - last_steady_);
    offset_ += std::clamp(server.offset() - offset_, -most, empty ? kNever : most);
  }
  last_steady_ = steady;
  const double passed = std::max(0.0, steady + offset_ - reading_.time);
  if (passed != kNever && (first || passed > server.longest_stall())) reading_.downtime += passed;
  reading_.time = std::max(reading_.time, steady + offset_);
  const double lag = server.system_offset() - offset_;
  reading_.lag = lag >= kSmallestJump ? lag : 0;
}

}  // namespace matcher::server
