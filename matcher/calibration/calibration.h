// Finds the policy that earns the most on a market's log, and checks it on rows that it was not
// fitted to. docs/calibration.md explains the results, and log_study.h outlines the method.
//
//   MarketLog log;
//   log.rows.push_back({.agent = {.id = "ann", .value = 12}, .arrival_time = 0, .stay = 90});
//   ...
//   absl::StatusOr<Calibration> calibration = Calibrate(log, {.utility = SurplusUtility{}});
//   absl::StatusOr<Market> market = Market::Create(calibration->config);
#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/options.h"
#include "matcher/config.h"
#include "matcher/log/market_log.h"

namespace matcher {

struct Calibration {
  // The given config, with the recommended policy, a plan's lookahead, and the log's kind of
  // distance. If the log is unsupported, it keeps its own policy and has a trial of the recommended
  // one.
  MarketConfig config;
  std::string policy;  // As the command line writes it, such as "utility:5".
  // The gain over greedy on unseen rows, as a share of what greedy earns, and its 95% interval. The
  // interval is infinite if the log is too short to give one. If the log is unsupported, the gain
  // is NaN and the interval is infinite.
  double gain = 0;
  double gain_low = 0;
  double gain_high = 0;
  // False if no policy that earns as much as greedy meets the options' limits.
  bool meets_limits = true;
  // In plain words, for a person.
  std::vector<std::string> warnings;
  // What the result assumes because the log cannot show it. Empty if everything was measured.
  std::vector<std::string> assumptions;
  Basis basis = Basis::kMeasured;
  // If the log is unsupported: each thing that does not fit, with what to ask about it.
  std::vector<std::string> misfits;
};

// Maximises utility less the config's costs. The config's policy is only a guess at what the
// platform ran, and the control of a trial. The same arguments always give the same result.
absl::StatusOr<Calibration> Calibrate(const MarketLog& log, const MarketConfig& config,
                                      const CalibrationOptions& options = {});

}  // namespace matcher
