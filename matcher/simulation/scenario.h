// A log made ready to replay: every agent's patience is known, or drawn.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/status/statusor.h"
#include "matcher/base/random.h"
#include "matcher/base/warning.h"
#include "matcher/config.h"
#include "matcher/log/market_log.h"
#include "matcher/simulation/evidence.h"

namespace matcher {

// Rows [begin, end) of a log.
struct RowRange {
  size_t begin = 0;
  size_t end = 0;

  size_t size() const { return end - begin; }
};

// What to make of the patience that a log hides.
enum class PatienceEstimate : uint8_t {
  kAsLogged,  // Follows the log's fit. If nobody gave up, nobody does.
  // For calibration: the likeliest patience, and the least and the most that the log allows.
  kLikely,
  kImpatient,
  kPatient,
};

struct ScenarioOptions {
  // Policies see patience as a ttl.
  bool deadlines_known = false;
  uint64_t seed = 1;
  // The mean of an exponential patience, for a side whose patience the log does not show.
  BySide<std::optional<double>> patience;
  // A matched seller comes back after the buyer's duration. With `speed`, in km/h, the time to
  // reach the buyer is added. In a log with ready times it arrives again at once, and is ready
  // then.
  bool sellers_return = false;
  std::optional<double> speed;
  std::optional<double> default_ttl;  // The config's.

  PatienceEstimate patience_estimate = PatienceEstimate::kAsLogged;
  BySide<double> steps;  // The steps within which times were spread; see rounding.h.
  // Scores for pairs that the log has none for. They must outlive the scenario.
  std::span<const ScoredPair> estimated_pairs;
  // So many more agents gave up than the log shows, as a share of each side. The hazard that this
  // implies may cut short any patience, even one that was seen.
  double hidden_losses = 0;
};

class Scenario {
 public:
  // Draws the rest of each censored stay. With the same seed, a row gets the same random numbers
  // under every estimate of patience. `log` must outlive the scenario.
  static absl::StatusOr<Scenario> Create(const MarketLog& log, const ScenarioOptions& options);

  const MarketLog& log() const { return *log_; }
  const ScenarioOptions& options() const { return options_; }
  RowRange all() const { return {0, patience_.size()}; }
  bool has_ready_times() const { return has_ready_times_; }
  // Whether a market with this config would know any agent's real deadline. A heartbeat's ttl does
  // not count.
  bool HasDeadlines(const MarketConfig& config) const;
  // The log's warnings, and those about what had to be drawn.
  WarningList Warnings() const;

  const SideEvidence& evidence(Side side) const { return evidence_[side]; }
  // The side's mean patience, if it comes from the options rather than the log.
  std::optional<double> assumed_patience(Side side) const { return assumed_[side]; }
  // Whether the side's times are so coarse that a logged wait says little about its agent, whose
  // whole patience is then drawn.
  bool redraws_waits(Side side) const {
    constexpr double kEnoughSteps = 20;
    return kEnoughSteps * options_.steps[side] > evidence_[side].longest_stay;
  }
  // The row's patience, capped at the platform's timeout.
  double patience(size_t row) const { return patience_[row]; }
  // When the agent gives up, or its id arrives again; kNever if neither happens.
  double leave_time(size_t row) const { return leave_times_[row]; }
  // When an unmatched agent leaves: at leave_time or its last deadline, whichever is earlier.
  double DepartureTime(size_t row, const MarketConfig& config) const;

  // The agent to send to the market, in a replay that starts at `first_row`.
  Agent MakeAgent(size_t row, size_t first_row, const MarketConfig& config) const;
  // The agent to send for a seller who comes back at `time`, after the rows in `arrived`.
  Agent MakeReturn(size_t row, RowRange arrived, double time, std::optional<double> ready_time,
                   const MarketConfig& config) const;
  // The update to send for one of the log's changes.
  AgentUpdate MakeUpdate(size_t index, const MarketConfig& config) const;

 private:
  struct Renewal {
    size_t change = 0;
    double deadline = kNever;
  };

  double DrawPatience(size_t index) const;
  double DrawHiddenLoss(size_t index) const;
  double DrawRest(const LogRow& row, double waited, Random& random) const;
  void FindLeaveTimes();
  void GroupPairs();
  const ScoredPair& pair(size_t index) const;
  void AddScores(size_t row, RowRange arrived, double time, Agent& agent) const;
  // The ttl to send to the market at `time`. `last` is true if the log has no later ttl for this
  // row.
  std::optional<double> KnownTtl(size_t row, double time, std::optional<double> ttl, bool last,
                                 const Policy& policy) const;

  const MarketLog* log_ = nullptr;
  ScenarioOptions options_;
  bool has_ready_times_ = false;
  BySide<SideEvidence> evidence_;
  BySide<std::optional<double>> assumed_;
  BySide<double> abandon_rates_;  // Under `patience_estimate`.
  std::vector<double> patience_;
  std::vector<double> leave_times_;
  absl::flat_hash_map<uint32_t, Renewal> last_renewals_;  // By row.
  // The pairs, grouped by the row that arrives second; and also by the seller's, if sellers return.
  std::vector<uint32_t> pair_order_;
  std::vector<uint32_t> pair_starts_;
};

}  // namespace matcher
