// Chooses among the kinds of policy on rows that they were not fitted to.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/options.h"
#include "matcher/calibration/reconstruction.h"
#include "matcher/calibration/tuning/tuner.h"
#include "matcher/statistics/interval.h"

namespace matcher {

// Replays on rows that a policy was not fitted to, in each draw of the market.
struct Unseen {
  std::vector<Block> blocks;   // The mean of the draws.
  std::vector<double> totals;  // By draw.

  void Append(const Unseen& later);
};

struct Finalist {
  PolicyKind kind = PolicyKind::kGreedy;
  // Fitted to the whole log, and replayed on it.
  Policy policy;
  ReplaySummary summary;
  bool meets_limits = true;
  // Its gain there, as a share of what greedy nets; and the least and the most that doubt about
  // patience leaves room for.
  double gain_on_log = 0;
  Interval doubt;
  // Fitted to each half and replayed on the other: the result, and the gain as a share of greedy's.
  // A very short log gives no interval.
  Unseen unseen;
  double gain = 0;
  std::optional<Interval> gain_interval;
};

struct Selection {
  std::vector<Finalist> finalists;  // Simplest first, so greedy is the first.
  size_t chosen = 0;

  const Finalist& greedy() const { return finalists.front(); }
  const Finalist& winner() const { return finalists[chosen]; }
};

Limits LimitsOf(const CalibrationOptions& options);

// One for each part of the folds.
struct Tuners {
  Tuners(const Folds& folds, const Grids& grids, uint64_t seed)
      : halves{Tuner(folds.halves[0], grids, seed), Tuner(folds.halves[1], grids, seed)},
        both(folds.both, grids, seed) {}

  std::array<Tuner, 2> halves;
  Tuner both;
  // The adaptive policy is slow to replay, and the same under any limits. By fit.
  std::array<std::vector<Finalist>, 3> adaptive_fits;
};

// The winner is the simplest finalist that no other beats by more than noise. It never earns less
// than greedy, on the whole log, on unseen rows, or in any of the doubts. The options' limits play
// no part.
absl::StatusOr<Selection> Select(Tuners& tuners, const Alternatives& alternatives,
                                 const Limits& limits, const CalibrationOptions& options);

// A policy in use, beside the best of the others.
struct Contest {
  ReplaySummary incumbent;
  Finalist challenger;
  // The challenger's, on rows that it was not fitted to, as a share of what the incumbent nets.
  MeanEstimate gain;
  // It is the winner, and gains beyond noise under every estimate of patience; or only it meets the
  // limits.
  bool worth_changing = false;
};

// The incumbent is the policy in the tuners' config.
absl::StatusOr<Contest> Challenge(const Tuners& tuners, const Alternatives& alternatives,
                                  const Selection& selection, const Limits& limits);

// As a share of what greedy nets.
double GainOver(const ReplaySummary& greedy, const ReplaySummary& summary);

}  // namespace matcher
