// Chooses among the kinds of policy on rows that they were not fitted to.
//
// The replays on unseen rows are cut into up to 24 blocks of consecutive rows. A policy's gain is
// its mean difference from greedy over those blocks, as a share of greedy's utility, with a
// Student's t interval. Fewer than four blocks give no interval.
//
// Where patience was drawn, each policy is also replayed with the least and the most patience that
// the log allows (Alternatives::doubts). The interval widens by the resulting change, and by the
// spread between draws. It also reaches up to the gain on the whole log, because the deployed
// policy is tuned on twice as many rows.
//
// One policy beats another if it gains over 0.25% and passes a one-sided test at 5%. The adaptive
// policy is fitted to nothing, so it cannot have been lucky in tuning: it also beats any policy
// over which it gains 2%.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "matcher/calibration/options.h"
#include "matcher/calibration/reconstruction.h"
#include "matcher/calibration/tuning/tuner.h"
#include "matcher/calibration/tuning/whole_log.h"
#include "matcher/statistics/interval.h"

namespace matcher {

// Replays on rows that a policy was not fitted to, in each draw of the market.
struct Unseen {
  std::vector<Block> blocks;   // The mean of the draws.
  std::vector<double> totals;  // By draw.

  void Append(const Unseen& later);
};

struct Finalist {
  Tuning tuning() const { return {policy, lookahead}; }

  PolicyKind kind = PolicyKind::kGreedy;
  // Fitted to the whole log, and replayed on it.
  Policy policy;
  std::optional<double> lookahead;  // Set if it was tuned too.
  ReplaySummary summary;
  std::shared_ptr<const Replayed> replayed;  // May be null.
  // Set while `summary` is only of a long log's sample: greedy's summary there.
  std::optional<ReplaySummary> sampled_greedy;
  bool meets_limits = true;
  // Its gain on the whole log, as a share of greedy's net utility, and the range of that gain over
  // the estimates of patience.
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
  // Leaves only those that were replayed on the whole log.
  void DropSampled();
};

Limits LimitsOf(const CalibrationOptions& options);

// A tuner for each half of the log, and one for both halves together.
struct Tuners {
  Tuners(const Folds& folds, const Grids& grids, uint64_t seed)
      : halves{Tuner(folds.halves[0], grids, seed, /*rough=*/true),
               Tuner(folds.halves[1], grids, seed, /*rough=*/true)},
        both(folds.both, grids, seed),
        whole(folds.both) {}

  std::array<Tuner, 2> halves;
  Tuner both;
  WholeLog whole;
  // Caches the adaptive policy's three results (both halves, the first, the second), since it is
  // slow to replay and does not depend on the limits.
  std::array<std::vector<Finalist>, 3> adaptive_fits;
};

// Which finalists the caller needs, beside greedy and the winner. The others may be left out, or be
// replayed only on a long log's sample. The adaptive policy takes some fifty times as long as most.
enum class Listing : uint8_t { kWinnerAlone, kAllButAdaptive };

// Tunes and replays each kind of policy. Only `limits` applies; the limits in `options` are
// ignored. `choose` sets `chosen`, and is called again whenever the finalists have changed.
absl::StatusOr<Selection> Select(Tuners& tuners, const Alternatives& alternatives,
                                 const Limits& limits, const CalibrationOptions& options,
                                 Listing listing, absl::FunctionRef<void(Selection&)> choose);

// Returns the simplest finalist that no other beats by more than noise. It earns at least as much
// as greedy on the whole log, on unseen rows, and under every estimate of patience. With
// `prefer_adaptive`, that policy wins if it beats greedy, unless another surely earns 5% more.
size_t Choose(const std::vector<Finalist>& finalists, const CalibrationOptions& options,
              bool prefer_adaptive);

// A policy in use, beside the best of the others.
struct Contest {
  ReplaySummary incumbent;
  Finalist challenger;
  // The challenger's gain on unseen rows, as a share of the incumbent's net utility.
  MeanEstimate gain;
  // True if the challenger won the selection, and either gains beyond noise under every estimate of
  // patience, or meets limits that the incumbent breaks.
  bool worth_changing = false;
};

// The incumbent is the policy in the tuners' config.
absl::StatusOr<Contest> Challenge(const Tuners& tuners, const Alternatives& alternatives,
                                  const Selection& selection, const Limits& limits);

// The gain of `summary` over `greedy`, as a share of greedy's net utility.
double GainOver(const ReplaySummary& greedy, const ReplaySummary& summary);

}  // namespace matcher
