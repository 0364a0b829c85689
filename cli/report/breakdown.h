// Who pays for a policy's gain: its results for each segment of the agents, and the groups that it
// serves far worse than greedy does.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "cli/report/segmentation.h"
#include "matcher/simulation/replay.h"
#include "matcher/simulation/summary.h"

namespace matcher::cli {

// A replay of a whole log.
struct PolicyReplay {
  std::string policy;  // As people read it.
  MarketConfig config;
  Replayed replayed;
};

// A seller counts again each time it comes back, so segments add up to the replay's summary.
struct SegmentResult {
  BySide<GroupExperience> sides;
  BySide<double> utility;  // Of the matches of the segment's buyers, and of its sellers'.
  double net_utility = 0;  // The buyers' utility, less the costs of both sides.
};

struct Segment {
  SegmentLabel label;
  std::vector<SegmentResult> results;  // By policy.
};

struct Segments {
  std::string by;
  std::vector<Segment> list;  // None is empty under every policy.
};

// Rows of one side, under a policy and under greedy. A row is served if its first visit matches.
struct Service {
  size_t agents = 0;
  size_t served = 0;
  size_t served_by_greedy = 0;
  size_t served_by_both = 0;
};

// A group of which a policy leaves at least 10 points more unserved than greedy, beyond noise.
struct WorseOff {
  std::string by;  // As in Segmentation, or "side" for a whole side.
  SegmentLabel label;
  Side side = Side::kBuyer;
  Service service;
};

struct AreaResults {
  AreaGrid grid;
  std::vector<SegmentLabel> labels;
  std::vector<std::vector<BySide<Service>>> services;  // By policy, and then as `labels`.
};

struct Breakdown {
  std::vector<std::string> policies;
  size_t greedy = 0;
  // For a study: the places in `policies` of its advice, of the policy in use and of one on trial.
  std::optional<size_t> advised;
  std::optional<size_t> present;
  std::optional<size_t> tried;
  bool timed = false;
  // False if replay does not reproduce the log. Tables then give no utility, and so imply no gain.
  bool supported = true;
  // By policy. The worst case of each kind of group comes first.
  std::vector<std::vector<WorseOff>> worse_off;
  std::optional<Segments> asked;
  // Only for a report, and as far as the log has values and places.
  std::optional<Segments> by_value;
  std::optional<Segments> by_hour;
  std::optional<AreaResults> areas;
};

struct BreakdownOptions {
  // "value", "hour", "class", the column that the rows' `segment` holds, or empty.
  std::string by;
  bool for_report = false;
};

// `replays[greedy]` is the baseline.
Breakdown BreakDown(const MarketLog& log, std::span<const PolicyReplay> replays, size_t greedy,
                    const BreakdownOptions& options);

}  // namespace matcher::cli
