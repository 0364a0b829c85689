// Parts of a log, and how a policy does on one.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/simulation/replay.h"
#include "matcher/simulation/summary.h"

namespace matcher {

// What a policy may cost one side.
struct SideLimits {
  double abandoned = kNever;
  double wait = kNever;  // The 95th percentile.
  double mean_wait = kNever;
  double unmatched = kNever;

  bool operator==(const SideLimits&) const = default;
};
using Limits = BySide<SideLimits>;

Limits Tightest(const Limits& a, const Limits& b);

// The limits for a part on which a policy does as `there`, while on the whole log it does as
// `whole`. A part is not like the whole: for one, it ends sooner, which strands more agents.
Limits Shift(Limits limits, const ReplaySummary& there, const ReplaySummary& whole);

// How far the summary is beyond the limits: 0 if within them, and at most 1 for each limit.
double Excess(const ReplaySummary& summary, const Limits& limits);

// The net utility of some consecutive rows, with each match counted for its buyer, and for its
// seller.
using Block = BySide<double>;

struct PartResult {
  ReplaySummary summary;
  std::vector<Block> blocks;                 // Their rows depend on the part alone.
  std::shared_ptr<const Replayed> replayed;  // Null unless the part is one stretch.
};

// A policy, and the lookahead that it was tuned with if that is not the config's.
struct Tuning {
  Policy policy;
  std::optional<double> lookahead;

  bool operator==(const Tuning&) const = default;
};

// Stretches of a log, each replayed from an empty market. It refers to the scenario and config.
struct Part {
  const Scenario& scenario;
  const MarketConfig& config;
  std::vector<RowRange> stretches;

  Part Whole() const { return {scenario, config, {scenario.all()}}; }
  size_t rows() const;
  Part In(const Scenario& other) const { return {other, config, stretches}; }
  absl::StatusOr<PartResult> Try(const Policy& policy) const { return Try(Tuning{policy}); }
  absl::StatusOr<PartResult> Try(const Tuning& tuning) const;
  // One replay for each stretch, under `tried` in place of the part's config.
  absl::StatusOr<std::vector<Replayed>> ReplayEach(const MarketConfig& tried) const;
};

struct Folds {
  std::array<Part, 2> halves;
  Part both;  // The whole log, unless it is so long that the halves are samples of it.
};

// A short log is cut in two. A long one gives stretches to each half in turn, spread evenly over
// it, each long enough for the pools to turn over several times. `overlaps` counts the pairs whose
// stays overlap.
Folds MakeFolds(const Scenario& scenario, const MarketConfig& config, double overlaps);

}  // namespace matcher
