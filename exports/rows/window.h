#pragma once

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "exports/columns/cell_reader.h"
#include "exports/columns/settings.h"
#include "exports/read_options.h"

namespace matcher::internal {

// The arrivals that --from and --to keep.
class Window {
 public:
  static absl::StatusOr<Window> Parse(const ReadOptions& options, const Settings& settings);

  bool Holds(double time) const { return from_.seconds <= time && time < to_.seconds; }
  // Whether it keeps any time later than this one.
  bool Passes(double time) const { return time < to_.seconds; }
  // Fails if the flags give dates and the log does not, or the other way round.
  absl::Status CheckCounts(bool dated) const;

 private:
  Instant from_{-kNever};
  Instant to_{kNever};
};

}  // namespace matcher::internal
