#include "cli/flags/pair_flags.h"

#include "matcher/market.h"

namespace matcher::cli {

void PairFlags::Declare(Flags& flags) {
  flags.Section("Formulas and time");
  flags.Add("--allow FORMULA", allow_, "A pair for which this is false is incompatible");
  flags.Add("--priority FORMULA", priority_,
            "Added to the utility where a policy chooses; totals ignore it");
  flags.Add("--travel-time FORMULA", travel_time_,
            "The seconds that the seller needs to reach the buyer");
  flags.AddDuration("--recheck T", recheck_,
                    "Where a formula reads the time: how often the policy looks\nat each waiting "
                    "agent again (default 5s)");
  flags.AddDuration("--lookahead T", lookahead_,
                    "An agent takes part from this long before its ready_time");
}

absl::Status PairFlags::ApplyTo(MarketConfig& config) const {
  config.allow = allow_.value_or(config.allow);
  config.priority = priority_.value_or(config.priority);
  config.travel_time = travel_time_.value_or(config.travel_time);
  config.recheck = recheck_.value_or(config.recheck);
  config.lookahead = lookahead_.value_or(config.lookahead);
  return Market::Create(config).status();
}

}  // namespace matcher::cli
