// How a market values pairs and when it matches them.
//
//   MarketConfig config{.utility = SurplusUtility{.distance_cost = 4},
//                       .policy = UtilityThreshold{.buyer = 5}};
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "matcher/agent.h"

namespace matcher {

// The dot product of the two agents' features.
struct DotUtility {
  // If 0, the first arrival sets the number of dimensions.
  size_t dimensions = 0;
};

enum class DistanceKind : uint8_t {
  kLocation,  // Great-circle km.
  kFeatures,  // Euclidean.
};

// Buyer's value - seller's value - distance_cost x distance.
struct SurplusUtility {
  double distance_cost = 0;
  // Pairs further apart are incompatible.
  std::optional<double> max_distance;
  // If unset, distance is by location, except that a restored market which was already measuring
  // between features keeps doing so.
  std::optional<DistanceKind> distance;

  bool operator==(const SurplusUtility&) const = default;
};

// Given by the caller in Agent::scores. Pairs without a score are incompatible.
struct ScoresUtility {};

// Any pure function of the pair. A result that is not finite makes the pair incompatible.
// It must not throw or call the market.
struct CustomUtility {
  std::function<double(const Agent& buyer, const Agent& seller)> function;
};

// A formula over the pair, such as "buyer.value * seller.accept_rate - 0.01 * travel_time".
// docs/formulas.md has the language.
struct FormulaUtility {
  std::string formula;
};

using Utility =
    std::variant<DotUtility, SurplusUtility, ScoresUtility, CustomUtility, FormulaUtility>;

// Matches each arrival to its best mate.
struct Greedy {
  bool operator==(const Greedy&) const = default;
};

// Greedy, once at least this many agents of a compatible class wait on the other side.
struct PopulationThreshold {
  uint64_t buyer = 0;              // For an arriving buyer.
  std::optional<uint64_t> seller;  // For an arriving seller; unset is the same as `buyer`.

  bool operator==(const PopulationThreshold&) const = default;
};

// Greedy, if the best utility is strictly above the threshold.
struct UtilityThreshold {
  double buyer = 0;              // For an arriving buyer.
  std::optional<double> seller;  // For an arriving seller; unset is the same as `buyer`.

  bool operator==(const UtilityThreshold&) const = default;
};

// Every `window` seconds from the first arrival, the matching that maximises the sum of
// (utility - floor) over pairs above the floor.
struct Batch {
  double window = 0;
  double floor = 0;

  bool operator==(const Batch&) const = default;
};

// Every `window` seconds, assigns all agents of the smaller side to a random subset of the larger
// side of the same size. After 64 draws in a row that match nobody, it stops until the next event.
struct BatchRandom {
  double window = 0;
  uint64_t seed = 0;

  bool operator==(const BatchRandom&) const = default;
};

// A utility threshold; and `lead_time` before its deadline, an agent takes its best mate if that
// utility is above `last_threshold`.
struct LastCall {
  double threshold = 0;
  double last_threshold = 0;
  double lead_time = 0;

  bool operator==(const LastCall&) const = default;
};

// What an agent of one side is worth if left waiting, as a network with one hidden layer.
// The calibrator fits it.
//
//   x     = the value, the location's unit vector (3 numbers), the features' norm, the named
//           attributes, the features
//   z[i]  = clamp((x[i] - input_centers[i]) / input_scales[i], -8, 8)
//   sum   = the sum over units of output * max(0, bias + weights . z)
//   price = max(0, base + scale * sum + class_prices[class])
//
// It reads as many inputs as it has centers. A missing input or an unlisted class counts as 0.
struct PriceFunction {
  struct Unit {
    float bias = 0;
    std::vector<float> weights;  // One for each input.
    float output = 0;

    bool operator==(const Unit&) const = default;
  };

  double base = 0;
  double scale = 1;
  std::vector<double> input_centers;
  std::vector<double> input_scales;
  std::vector<Unit> units;
  std::map<std::string, double> class_prices;
  std::vector<std::string> attributes;  // Their names. A model that has any is of version 2.

  bool operator==(const PriceFunction&) const = default;
};

struct PriceModel {
  uint32_t version = 1;
  PriceFunction buyer;
  PriceFunction seller;

  bool operator==(const PriceModel&) const = default;
};

inline constexpr size_t kMaxPriceModelBytes = size_t{256} * 1024;

// Takes the mate with the highest utility - price(mate), if utility - both prices > margin. To be
// exact about rounding, the test is utility - price(mate) > margin + price(arrival).
struct Priced {
  PriceModel model;
  double margin = 0;

  bool operator==(const Priced&) const = default;
};

// Like Priced with no margin, but the market learns the prices from its own recent arrivals. It is
// greedy until it has seen enough of them. It treats an agent's ttl as a real deadline, unless that
// side's agents keep renewing their ttls as a heartbeat.
struct Adaptive {
  uint64_t seed = 0;  // Seeds the random samples of future arrivals.
  // The share of each side that may give up, from 0 to 1, or greedy's if that is higher.
  BySide<std::optional<double>> max_abandoned;

  bool operator==(const Adaptive&) const = default;
};

// Like Batch, but it matches only the pairs whose seller must leave before the next run. The others
// go on waiting, and may get other mates.
struct Plan {
  double window = 0;
  double floor = 0;

  bool operator==(const Plan&) const = default;
};

using Policy = std::variant<Greedy, PopulationThreshold, UtilityThreshold, Batch, BatchRandom,
                            LastCall, Priced, Adaptive, Plan>;

// A switchback experiment: the market takes turns between its own policy, the control, and this
// one. Of every two periods each policy decides in one, in an order that the seed draws. Periods
// start at multiples of `period`, and both policies learn all the time.
struct Trial {
  Policy policy;
  double period = 1800;
  uint64_t seed = 0;

  bool operator==(const Trial&) const = default;
};

enum class Arm : uint8_t { kControl, kTrial };

// The costs of waiting and of leaving unmatched, in units of utility. Calibration and Adaptive
// maximise total utility minus these costs.
struct Costs {
  BySide<double> abandon;  // For each agent that gives up or expires.
  BySide<double> wait;     // For each second that an agent waits.

  bool operator==(const Costs&) const = default;
};

inline constexpr double kDefaultRetryAfter = 60;

// Makes each match an offer until it is accepted. An open offer keeps the terms that it was made
// with, even if the config changes.
struct OfferTerms {
  // If an offer is unanswered for this long, both parties return to the pool. At least a
  // millisecond.
  double timeout = 0;
  BySide<bool> accepted_by{.seller = true};
  // How long after a timeout the same pair cannot match. If unset, kDefaultRetryAfter.
  std::optional<double> retry_after;
  // A party that leaves this many offers in a row unanswered does not return. 0 means no limit.
  uint32_t max_timeouts = 3;

  bool operator==(const OfferTerms&) const = default;
};

struct MarketConfig {
  Utility utility;
  Policy policy;
  // A pair at or below this never matches.
  double min_utility = 0;
  // The ttl of agents that have none. If unset, they may wait for ever.
  std::optional<double> default_ttl;
  // How long a match can be declined. The market remembers both parties for that long, but keeps
  // at most `max_waiting` such matches: beyond that, the oldest becomes final early.
  double decline_window = 60;
  // Agents come and go, but nothing matches.
  bool paused = false;
  // Arrivals are refused while this many agents wait or are in offers.
  uint64_t max_waiting = 5'000'000;
  Costs costs;
  // Once an agent has waited this long, the policy no longer holds it back. It takes the mate with
  // the highest utility above min_utility, at once or as soon as there is one. The oldest such
  // agent goes first.
  std::optional<double> max_wait;
  std::optional<OfferTerms> offer;
  // These three are formulas, and work under any utility. Empty means none.
  std::string allow;  // A pair for which this is false is incompatible.
  // Added to the utility wherever a policy compares or chooses; min_utility and all totals ignore
  // it. Among those past max_wait, the highest goes first.
  std::string priority;
  std::string travel_time;  // The seconds that the seller needs to reach the buyer; never below 0.
  // Where a formula reads the time: how often the policy looks at each waiting agent again.
  double recheck = 5;
  // An agent takes part from this long before its ready_time. Until then it is scheduled.
  double lookahead = 0;
  BySide<bool> max_wait_for{true, true};  // The sides that max_wait covers.
  std::optional<Trial> trial;
};

}  // namespace matcher
