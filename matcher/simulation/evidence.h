// What a log shows of how long one side's agents stay.
#pragma once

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
  // When it drops an agent that has waited `waited`; kNever if it may not.
  double Draw(double waited, Random& random) const;

  std::vector<SurvivalPoint> curve;  // Of not yet being dropped.
  double typical = 0;
};

struct SideEvidence {
  // Whether so few gave up that patience is little more than a guess.
  bool scant() const { return abandoned < kEnoughAbandoned && censored > 0; }
  const Timeout* TimeoutOf(const std::string& agent_class) const;

  static constexpr size_t kEnoughAbandoned = 10;

  size_t agents = 0;
  size_t abandoned = 0;  // Or whose patience is given.
  size_t censored = 0;
  size_t given = 0;
  size_t unseen = 0;    // With no stay and no ttl, where others have a stay.
  double exposure = 0;  // The sum of the stays.
  double longest_stay = 0;
  // Its agents renew their ttl again and again, so a deadline only shows that one has gone.
  bool heartbeats = false;
  PatienceFit patience;  // Empty if the log says nothing of it.
  std::string fit_error;
  std::map<std::string, Timeout> timeouts;  // By class.
};

// The rule for `heartbeats`, from the counts of a side's agents.
bool AreHeartbeats(size_t renewed, size_t renewed_twice, size_t expired_unrenewed);

// `step` is that of the side's times, if they are coarse. `default_ttl` explains expiries as a ttl
// does.
SideEvidence WeighEvidence(const MarketLog& log, Side side, double step,
                           std::optional<double> default_ttl);

}  // namespace matcher
