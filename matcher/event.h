// What a market decided. Its events, in order, are enough to rebuild it.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "matcher/agent.h"
#include "matcher/config.h"

namespace matcher {

struct Arrived {
  VisitPtr visit;
  // The scores that were kept, and the ids of those that named nobody waiting on the other side.
  std::vector<Score> scores;
  std::vector<std::string> ignored_scores;
};

struct Updated {
  VisitPtr visit;  // As it is after the update.
  std::vector<Score> scores;
  std::vector<std::string> ignored_scores;
  bool scores_cleared = false;
};

enum class MatchCause : uint8_t {
  kArrival,  // Also an update, an activation, or a return after a decline.
  kBatch,
  kApproximateBatch,  // Too large to solve exactly.
  kLastCall,
  kLowerPrice,  // The adaptive policy lowered a waiting agent's price.
  kMaxWait,     // A party had waited for max_wait.
  kDispatcher,  // Market::Match.
  kRetry,       // A rest ended.
  kRematch,     // Market::Rematch, or a new config.
  kRecheck,     // A formula that reads the time let the pair match.
  kSwitch,      // The other policy of a trial took over.
};

// The state of a match that has yet to be accepted.
struct Offer {
  double deadline = 0;
  BySide<bool> awaited;
  std::optional<double> retry_after;

  bool operator==(const Offer&) const = default;
};

struct Matched {
  uint64_t match_id = 0;  // The sequence of this event.
  VisitPtr buyer;
  VisitPtr seller;
  double utility = 0;
  MatchCause cause = MatchCause::kArrival;
  std::optional<Offer> offer;
  // The later of the buyer's ready time and the time at which the seller can be there.
  double start_time = 0;
  std::optional<Arm> arm;  // In a trial, whose turn it was.
};

struct Accepted {
  uint64_t match_id = 0;
  VisitPtr visit;
  bool confirmed = false;  // Nobody else has to accept.
};

// A party asked to leave after it was matched. The match stands, but the party will not return.
struct WithdrawnLate {
  uint64_t match_id = 0;
  VisitPtr visit;
};

// Some of the visit's rests have ended, so it may match those agents again.
struct Rested {
  VisitPtr visit;  // As it was before the rests ended.
};

// A scheduled agent now takes part.
struct Activated {
  VisitPtr visit;
};

struct Withdrawn {
  VisitPtr visit;
};

struct Expired {
  VisitPtr visit;
};

struct Declined {
  uint64_t match_id = 0;
  VisitPtr buyer;
  VisitPtr seller;
  // Which parties returned to the pool. A party that did not counts as withdrawn.
  BySide<bool> returned;
  double retry_time = kNever;  // When the two may meet again.
  bool timed_out = false;      // It was an offer that got no answer.
  // Which parties did not return because they left OfferTerms::max_timeouts offers in a row
  // unanswered.
  BySide<bool> reached_max_timeouts;
  BySide<uint32_t> timeouts;  // How many offers in a row each has now left unanswered.
  std::optional<double> ttl;  // The new time to live of those who returned.
};

struct Reconfigured {
  std::shared_ptr<const MarketConfig> config;
};

// The adaptive policy has taken up a new forecast, and prices agents by it from now on.
struct Retuned {
  std::string forecast;  // Opaque.
};

// A busy server let calls go ahead of work that was due. It changes nobody's state, and is recorded
// so that a replay can take the same order. A Market in your own program never makes one.
struct Deferred {
  // How many steps of due work had been done since the last call that changed an agent.
  uint64_t steps = 0;
  // Rematches, max_wait and rechecks wait until this time. If it is the event's own, all work does.
  double until = 0;
  bool rematching = false;  // A rematch was under way.
};

struct Event {
  uint64_t sequence = 0;  // From 1, without gaps.
  double time = 0;        // Never decreases.
  // Later versions may add alternatives.
  std::variant<Arrived, Updated, Matched, Withdrawn, Expired, Declined, Reconfigured, Retuned,
               Accepted, WithdrawnLate, Rested, Activated, Deferred>
      what;
};

}  // namespace matcher
