#include "matcher/simulation/obstacle.h"

#include <algorithm>
#include <cstddef>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/simulation/meetings.h"
#include "matcher/utility/catalog.h"

namespace matcher {

absl::StatusOr<std::string> FindObstacle(const Scenario& scenario, const MarketConfig& config) {
  const std::string start = "Nobody could ever match: ";
  for (Side side : kSides) {
    const auto is_of_side = [&](const LogRow& row) { return row.agent.side == side; };
    if (std::ranges::none_of(scenario.log().rows, is_of_side))
      return absl::StrCat(start, "the log has no ", Plural(side), ".");
  }
  bool overlap = false;
  double best = -kNever;
  const absl::Status status = ForEachMeeting(
      scenario, scenario.all(), config, {.min_utility = -kNever, .best = 1, .at_their_best = true},
      [&](const std::vector<ScoredPair>& pairs, size_t present) {
        overlap |= present > 0;
        if (!pairs.empty()) best = std::max(best, pairs.front().utility);
        return best > config.min_utility ? absl::CancelledError() : absl::OkStatus();
      });
  if (best > config.min_utility) return "";
  RETURN_IF_ERROR(status);
  if (!overlap) {
    return start +
           "no buyer and seller overlap in time. Check that both sides' times have one unit and "
           "one zone, and that patience is in seconds.";
  }
  if (best == -kNever) {
    return absl::StrCat(
        start, "buyers and sellers wait together, but no pair of them is compatible. Check ",
        internal::NeedsOf(config).requires_scores ? "the pairs file, " : "the greatest distance, ",
        config.allow.empty() ? "" : "the `allow` formula, ",
        scenario.has_ready_times() || !config.travel_time.empty()
            ? "whether they can start in time, "
            : "",
        "the classes that they accept, their filters and their exclusions.");
  }
  return absl::StrCat(start, "no pair has a utility above the minimum of ",
                      FormatNumber(config.min_utility), "; the best has ", FormatNumber(best),
                      ". Check the values, which side is which, and the cost of distance.");
}

}  // namespace matcher
