// Why an agent is waiting.
#pragma once

#include <cstdint>
#include <optional>

#include "matcher/agent.h"

namespace matcher {

// Later versions may add reasons.
enum class WaitReason : uint8_t {
  kNobodyWaits,
  kNoneCompatible,
  kBelowMinUtility,
  kBelowThreshold,  // Also used for prices, and for a batch's floor.
  kPoolTooSmall,
  kNextBatch,
  kPaused,
  // The pair qualifies now, but did not when the policy last looked. Market::Rematch looks again.
  kAwaitsRematch,
  kScheduled,  // It takes part from next_look_time.
  kPlanned,    // The plan pairs it with `best`, but the seller need not leave yet.
};

// How many agents of the other side are incompatible. Each is counted under the first reason that
// applies.
struct RuledOut {
  uint64_t by_class = 0;
  uint64_t by_distance = 0;
  uint64_t by_tags = 0;
  uint64_t by_ranges = 0;
  uint64_t by_exclusion = 0;  // Also declines and rests.
  uint64_t unscored = 0;
  uint64_t by_allow = 0;
  uint64_t by_start_time = 0;  // The pair could not start by a latest_start_time.

  bool operator==(const RuledOut&) const = default;
};

// Beyond this many on the other side, RuledOut is scaled up from a sample.
inline constexpr uint64_t kMaxExplained = 10'000;

struct Explanation {
  WaitReason reason = WaitReason::kNobodyWaits;
  // The compatible mate that the policy ranks first; or, if none is above min_utility, the one with
  // the highest utility.
  std::optional<Candidate> best;
  // How much more utility that pair needs. For kPoolTooSmall, how many more agents must wait.
  double shortfall = 0;
  uint64_t other_side = 0;  // How many agents wait on the other side.
  RuledOut ruled_out;
  // The earliest time at which the agent could match without a new arrival: the next batch, its
  // last call, its max_wait, its next recheck or the end of a rest.
  double next_look_time = kNever;
  // From 1, among the agents of its side who ask the same of a mate. Those with a higher priority
  // or, at the same priority, an earlier arrival are ahead. 0 while it is scheduled.
  uint64_t place_in_line = 0;
};

}  // namespace matcher
