#include "matcher/calibration/tuning/knob_search.h"

#include <algorithm>
#include <cmath>
#include <set>
#include <utility>

#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"

namespace matcher {
namespace {

class Search {
 public:
  Search(const Testbed& testbed, Knobs& knobs)
      : part_(testbed.part), limits_(testbed.limits), best_(knobs), memo_(testbed.memo) {}

  // True if the move is an improvement, which is then kept.
  absl::StatusOr<bool> Move(size_t knob, double position) {
    Knobs moved = best_;
    moved.positions[knob] =
        std::clamp(position, 0.0, static_cast<double>(best_.grids[knob].size() - 1));
    if (!tried_.insert(moved.positions).second) return false;
    auto known = memo_.find(moved.values());
    if (known == memo_.end()) {
      ASSIGN_OR_RETURN(PartResult result, part_.Try(moved.tuning()));
      known =
          memo_.emplace(moved.values(), ReplayedPolicy{moved.tuning(), std::move(result.summary)})
              .first;
    }
    const ReplaySummary& summary = known->second.summary;
    const std::pair merit(-Excess(summary, limits_), summary.net_utility);
    // The same matches, summed in another order, are no improvement.
    const bool better =
        std::pair(merit.first, merit.second - 1e-9 * std::abs(merit.second)) > merit_;
    last_utility_ = summary.total_utility;
    if (!better) return false;
    merit_ = merit;
    best_.positions = moved.positions;
    return true;
  }

  // Stops where the utility has collapsed: the rest is worse still, and slow, as the pools swell.
  absl::Status Scan(size_t knob) {
    double peak = 0;
    for (size_t position = 0; position < best_.grids[knob].size(); ++position) {
      last_utility_ = peak;
      RETURN_IF_ERROR(Move(knob, static_cast<double>(position)).status());
      if (last_utility_ < 0.92 * peak) break;
      peak = std::max(peak, last_utility_);
    }
    return absl::OkStatus();
  }

  absl::Status Climb(size_t knob, double step) {
    for (double move : {step, -step}) {
      for (bool improved = true; improved;) {
        ASSIGN_OR_RETURN(improved, Move(knob, best_.positions[knob] + move));
      }
    }
    return absl::OkStatus();
  }

 private:
  const Part& part_;
  const Limits& limits_;
  Knobs& best_;
  ReplayMemo& memo_;
  std::pair<double, double> merit_{-kNever, 0};
  double last_utility_ = 0;
  std::set<std::vector<double>> tried_;
};

}  // namespace

double ValueAt(const Grid& grid, double position) {
  if (position == 0) return grid.front();
  const auto above = static_cast<size_t>(std::ceil(position));
  const double step = grid[above] - grid[above - 1];
  const double value = grid[above] - (static_cast<double>(above) - position) * step;
  if (std::abs(value) < 1e-9 * step) return 0;
  return RoundToDigits(
      value, std::clamp(2 + static_cast<int>(std::ceil(std::log10(std::abs(value) / step) - 1e-6)),
                        2, 17));
}

std::vector<double> Knobs::values() const {
  std::vector<double> values;
  for (size_t knob = 0; knob < grids.size(); ++knob)
    values.push_back(ValueAt(grids[knob], positions[knob]));
  return values;
}

Tuning Knobs::tuning() const {
  const std::vector<double> numbers = values();
  return {make(numbers), tunes_lookahead ? std::optional(numbers.back()) : std::nullopt};
}

absl::Status SearchKnobs(const Testbed& testbed, Start start, Knobs& knobs) {
  Search search(testbed, knobs);
  RETURN_IF_ERROR(search.Move(0, knobs.positions[0]).status());
  for (size_t knob = 0; start == Start::kScan && knob < knobs.grids.size(); ++knob)
    RETURN_IF_ERROR(search.Scan(knob));
  std::vector<double> steps = {start == Start::kStride ? 3.0 : 1.0, 1, 0.5, 0.25};
  // The best within a limit lies right at it.
  if (testbed.limits != Limits{}) steps.push_back(0.125);
  if (testbed.rough) steps.pop_back();
  for (double step : steps) {
    for (size_t knob = 0; knob < knobs.grids.size(); ++knob)
      RETURN_IF_ERROR(search.Climb(knob, step));
  }
  return absl::OkStatus();
}

}  // namespace matcher
