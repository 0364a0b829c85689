#include "exports/rows/jobs.h"

#include <algorithm>
#include <cstddef>
#include <vector>

#include "exports/rows/audit.h"
#include "matcher/base/errors.h"
#include "matcher/base/random.h"

namespace matcher::internal {

absl::Status CompleteJobs(MarketLog& log) {
  if (std::ranges::none_of(log.rows,
                           [](const LogRow& row) { return row.agent.side == Side::kBuyer; }))
    return Invalid("--fleet needs buyers, and ", log.files.buyer, " has none");
  std::vector<double> known;
  for (const LogRow& row : log.rows) {
    if (row.agent.side == Side::kBuyer && row.duration != kNoDuration)
      known.push_back(row.duration);
  }
  if (known.empty()) {
    return Invalid("--fleet needs to know how long a job takes, and no buyer in ", log.files.buyer,
                   " says; name your column with --columns duration=NAME or end_time=NAME, or give "
                   "every job one length with --duration");
  }
  const auto lacks_end = [](const LogRow& row) {
    return row.agent.side == Side::kBuyer && row.agent.location && !row.end_location;
  };
  WarnOf(log, "the job has no duration, so it takes that of another job of about its time",
         [](const LogRow& row) { return row.duration == kNoDuration; });
  WarnOf(log, "the job has no end position, so its seller comes back at the buyer's place",
         lacks_end);

  // A request that was never served has no job, and those that were are the best guess of it.
  constexpr size_t kNearby = 50;
  const size_t width = std::min(kNearby, known.size());
  Random random(0);
  size_t before = 0;
  for (LogRow& row : log.rows) {
    if (lacks_end(row)) row.end_location = row.agent.location;
    if (row.duration == kNoDuration) {
      const size_t first = std::min(before - std::min(before, width / 2), known.size() - width);
      row.duration = known[first + random.Below(width)];
    } else if (row.agent.side == Side::kBuyer) {
      ++before;
    }
  }
  return absl::OkStatus();
}

}  // namespace matcher::internal
