// A log shows a market under its old policy. This is the market itself, as far as the log shows it:
// with arrivals spread within coarse steps, hidden patience drawn, and unmet pairs scored.
#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/options.h"
#include "matcher/calibration/tuning/part.h"
#include "matcher/calibration/unmet_pairs.h"
#include "matcher/simulation/scenario.h"

namespace matcher {

// What else the market behind a log may have been.
struct Alternatives {
  // With the least and the most patience that the log leaves room for; none if it gives all.
  std::span<const Scenario> doubts;
  // As likely as the first, with all that the log hides drawn again. A long log needs none.
  std::span<const Scenario> redraws;
};

// It refers to the log.
class Reconstruction {
 public:
  static absl::StatusOr<std::unique_ptr<Reconstruction>> Create(const MarketLog& log,
                                                                const MarketConfig& config,
                                                                const CalibrationOptions& options);

  const Scenario& likely() const { return scenarios_.front(); }
  Alternatives alternatives() const { return {std::span(scenarios_).subspan(1), redraws_}; }

  // How far a policy may go beyond `greedy` before its result would rest on patience that was not
  // seen.
  Limits Support(const ReplaySummary& greedy) const;
  // In plain words.
  std::vector<std::string> Assumptions(const MarketConfig& config,
                                       const ReplaySummary& chosen) const;

 private:
  // What scenarios refer to.
  struct Draw {
    std::optional<MarketLog> spread;
    UnmetPairs unmet;
  };

  absl::StatusOr<Scenario> DrawLikely(const MarketLog& log, const MarketConfig& config,
                                      ScenarioOptions how);

  std::deque<Draw> draws_;
  std::vector<Scenario> scenarios_;
  std::vector<Scenario> redraws_;
  BySide<bool> unknown_;  // Its patience is neither seen, given, assumed nor cut off by a deadline.
  bool waits_vouched_for_ = false;
};

}  // namespace matcher
