// The agents and utilities of one run of the paper's market. They depend only on the seed and the
// run's number, so every policy meets the same ones.
#pragma once

#include <cstdint>

#include "absl/status/statusor.h"
#include "matcher/base/random.h"
#include "matcher/market.h"
#include "matcher/theory/distribution/distribution.h"

namespace matcher {

struct SyntheticArrival {
  uint64_t number = 0;
  Side side = Side::kBuyer;
  double time = 0;
  double patience = kNever;

  // Its ttl is its patience, which only a last call reads.
  Agent ToAgent() const;
};

// Whether a policy looks at a pair more than once, or prices it, and so needs it to keep a utility.
bool NeedsPairUtilities(const Policy& policy);

// It refers to the model.
class SyntheticRun {
 public:
  SyntheticRun(const MarketModel& model, uint64_t seed, uint64_t run);

  SyntheticArrival Next();
  // Requires a distribution with pair utilities.
  double PairUtility(uint64_t buyer, uint64_t seller) const;

  // Without `pair_utilities`, a search draws the best of the pool at once and gives it to a random
  // member. That has the same law, as long as no pair is looked at twice. The market refers to
  // this.
  absl::StatusOr<Market> MakeMarket(const Policy& policy, const Costs& costs,
                                    bool pair_utilities) const;

 private:
  const MarketModel& model_;
  Random arrivals_;
  const uint64_t utility_seed_;
  SyntheticArrival last_;
};

}  // namespace matcher
