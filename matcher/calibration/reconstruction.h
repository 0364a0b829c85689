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

// Other versions of the market that are consistent with the log.
struct Alternatives {
  // With the least and the most patience that the log allows: the two ends of the abandon rate's
  // interval, with the rate doubled or halved beyond the longest wait seen, or for a patience that
  // the options give. Empty if the log gives every agent's patience.
  std::span<const Scenario> doubts;
  // Independent redraws of everything that the log hides, each as likely as the main scenario. A
  // log of 20,000 rows or more gets none.
  std::span<const Scenario> redraws;
};

// The log must outlive it.
class Reconstruction {
 public:
  static absl::StatusOr<std::unique_ptr<Reconstruction>> Create(const MarketLog& log,
                                                                const MarketConfig& config,
                                                                const CalibrationOptions& options);

  const Scenario& likely() const { return scenarios_.front(); }
  Alternatives alternatives() const { return {std::span(scenarios_).subspan(1), redraws_}; }

  // Limits that keep a policy close enough to `greedy` that its result does not depend on patience
  // that the log never showed.
  Limits Support(const ReplaySummary& greedy) const;
  // Whether most agents of some side have a patience that was drawn, and not given or seen.
  bool InfersPatience() const;
  // True if the log, the options and the config all leave the side's patience unknown.
  bool lacks_patience(Side side) const { return unknown_[side]; }
  // Unset if it is unknown or infinite.
  std::optional<double> MeanPatience(Side side) const;
  // What the reconstruction assumed, as sentences for the user.
  std::vector<std::string> Assumptions(const MarketConfig& config,
                                       const ReplaySummary& chosen) const;

 private:
  // Owns the data that a scenario points to.
  struct Draw {
    std::optional<MarketLog> spread;
    UnmetPairs unmet;
  };

  absl::StatusOr<Scenario> DrawLikely(const MarketLog& log, const MarketConfig& config,
                                      ScenarioOptions how);

  std::deque<Draw> draws_;
  std::vector<Scenario> scenarios_;
  std::vector<Scenario> redraws_;
  BySide<bool> unknown_;
  bool waits_vouched_for_ = false;
};

}  // namespace matcher
