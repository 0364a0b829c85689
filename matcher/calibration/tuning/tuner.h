// Fits each kind of policy to a part of a log.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/options.h"
#include "matcher/calibration/tuning/duals.h"
#include "matcher/calibration/tuning/knob_search.h"
#include "matcher/calibration/tuning/pair_sample.h"

namespace matcher {

// The values that tuning tries. They come from the market's own scales, so a change of unit changes
// nothing else. Utility thresholds, batch floors and last calls start at min_utility, and go on
// through quantiles of the sampled pairs, ever further into the tail. Population thresholds go from
// 1 to the largest pool, by factors of 1.6. Windows start at the less patient side's median stay or
// 1/16 of the log, whichever is shorter. They are halved up to seven times, but not below the mean
// gap between arrivals. Lookaheads are 0, and then double up to twice the 95th percentile of the
// notice that agents give.
struct Grids {
  Grid utility;  // From the lowest threshold, which is greedy.
  Grid population;
  Grid window;
  Grid lookahead;
};

Grids MakeGrids(const Scenario& scenario, const MarketConfig& config, const PairSample& sample);

// Tunes on one part. It refers to the part and the grids. Different kinds may be tuned at once.
class Tuner {
 public:
  // A `rough` tuner is for policies that will be judged, and not deployed.
  Tuner(const Part& part, const Grids& grids, uint64_t seed, bool rough = false)
      : part_(part), grids_(grids), seed_(seed), rough_(rough) {}

  const Part& part() const { return part_; }

  // The best policy of the kind; for a threshold, the best with one number and then with one a
  // side.
  absl::StatusOr<std::vector<Tuning>> Tune(PolicyKind kind, const Limits& limits);

  // Every policy that has been replayed on the part.
  std::span<const ReplayMemo> memos() const { return memos_; }

 private:
  struct Prices {
    Duals duals;
    PriceModel model;
  };

  absl::StatusOr<Prices> LearnPrices() const;

  const Part& part_;
  const Grids& grids_;
  const uint64_t seed_;
  const bool rough_;
  std::array<ReplayMemo, 9> memos_;  // By kind.
  std::optional<Prices> prices_;     // Slow to learn, and the same under any limits.
};

}  // namespace matcher
