// What a log shows of how long one side's agents stay.
#pragma once

#include <array>
#include <cstddef>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "matcher/base/random.h"
#include "matcher/log/market_log.h"
#include "matcher/statistics/patience.h"

namespace matcher {

// How long a platform lets agents wait, where the log has no ttl that says so.
struct Timeout {
  // Draws the wait at which the platform drops an agent that has already waited `waited`, or kNever
  // if it does not.
  double Draw(double waited, Random& random) const;

  std::vector<SurvivalPoint> curve;  // The chance of not having been dropped yet.
  double typical = 0;
};

struct SideEvidence {
  // Whether so few gave up that patience is little more than a guess.
  bool scant() const { return abandoned < kEnoughAbandoned && censored > 0; }
  const Timeout* TimeoutOf(const std::string& agent_class) const;
  // How many times as readily as the rest of its side the row's agent gives up.
  double HazardFactor(const LogRow& row) const;

  static constexpr size_t kEnoughAbandoned = 10;

  size_t agents = 0;
  size_t abandoned = 0;  // Includes agents whose patience the log gives.
  size_t censored = 0;
  size_t given = 0;
  size_t unseen = 0;    // Agents with no stay and no deadline, on a side where others have a stay.
  double exposure = 0;  // The sum of the stays.
  double longest_stay = 0;
  // True if agents renew their ttl repeatedly. An expiry then means that the agent has left, not
  // that it reached a deadline.
  bool heartbeats = false;
  PatienceFit patience;  // Empty if the log says nothing of it.
  std::string fit_error;
  // How patience differs by arrival time, by class and by value. The three factors multiply.
  std::array<RelativeHazard, 3> hazards;
  // The fit to each stay times its HazardFactor. Unset if every factor is 1.
  std::optional<PatienceFit> baseline;
  std::map<std::string, Timeout> timeouts;  // By class.
};

inline bool HasOwnDeadline(const Agent& agent) { return agent.ttl || agent.latest_start_time; }

// The rule for `heartbeats`, from the counts of a side's agents.
bool AreHeartbeats(size_t renewed, size_t renewed_twice, size_t expired_unrenewed);

// `step` is the step to which the side's times were rounded, if it is coarse. An expiry at
// `default_ttl` is not evidence of a platform timeout, just like one at the agent's own ttl.
SideEvidence WeighEvidence(const MarketLog& log, Side side, double step,
                           std::optional<double> default_ttl);

}  // namespace matcher
