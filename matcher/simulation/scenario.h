// A log made ready to replay: every agent's patience is known, or drawn.
#pragma once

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
  kAsLogged,  // Its own curve; and if nobody gave up, nobody does.
  // For advice: the likeliest patience, and the least and the most that the log leaves room for.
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
  // A matched seller comes back after the buyer's duration, and the ride to it at this many km/h.
  bool sellers_return = false;
  std::optional<double> speed;
  std::optional<double> default_ttl;  // The config's.

  PatienceEstimate patience_estimate = PatienceEstimate::kAsLogged;
  BySide<double> steps;  // Of times that were spread; see rounding.h.
  // Scores for pairs that the log has none for. They must outlive the scenario.
  std::span<const ScoredPair> estimated_pairs;
};

class Scenario {
 public:
  // Where a stay is censored, draws the rest of it. One seed gives each row the same luck under
  // every estimate of patience. `log` must outlive the scenario.
  static absl::StatusOr<Scenario> Create(const MarketLog& log, const ScenarioOptions& options);

  const MarketLog& log() const { return *log_; }
  const ScenarioOptions& options() const { return options_; }
  RowRange all() const { return {0, patience_.size()}; }
  // Whether a market with this config would know any agent's deadline, and not only its
  // heartbeat's.
  bool HasDeadlines(const MarketConfig& config) const;
  // The log's, and a word on what was drawn.
  WarningList Warnings() const;

  const SideEvidence& evidence(Side side) const { return evidence_[side]; }
  // Set if the side's patience is the options' and not the log's.
  std::optional<double> assumed_patience(Side side) const { return assumed_[side]; }
  // It is no longer than the platform's timeout.
  double patience(size_t row) const { return patience_[row]; }
  // When it gives up, or its id comes back; kNever if neither.
  double leave_time(size_t row) const { return leave_times_[row]; }
  // When it is gone if it is not matched: that, or its last deadline.
  double DepartureTime(size_t row, std::optional<double> default_ttl) const;

  // The agent as the market hears of it, in a replay that starts at `first_row`.
  Agent MakeAgent(size_t row, size_t first_row, const MarketConfig& config) const;
  // The same for a seller who comes back at `time`, when these rows have arrived.
  Agent MakeReturn(size_t row, RowRange arrived, double time,
                   std::optional<double> default_ttl) const;
  // The same for one of the log's updates.
  AgentUpdate MakeUpdate(size_t index, const MarketConfig& config) const;

 private:
  struct Renewal {
    size_t change = 0;
    double deadline = kNever;
  };

  double DrawPatience(size_t index) const;
  double DrawRest(Side side, double waited, Random& random) const;
  void FindLeaveTimes();
  void GroupPairs();
  const ScoredPair& pair(size_t index) const;
  void AddScores(size_t row, RowRange arrived, double time, Agent& agent) const;
  // The ttl that the market hears at `time`. `last` says that the log has no later one.
  std::optional<double> KnownTtl(size_t row, double time, std::optional<double> ttl, bool last,
                                 const Policy& policy) const;

  const MarketLog* log_ = nullptr;
  ScenarioOptions options_;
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
