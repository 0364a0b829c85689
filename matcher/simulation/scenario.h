// A log made ready to replay: every agent's patience is known, or drawn.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/log/market_log.h"
#include "matcher/statistics/patience.h"

namespace matcher {

// Rows [begin, end) of a log.
struct RowRange {
  size_t begin = 0;
  size_t end = 0;

  size_t size() const { return end - begin; }
};

struct ScenarioOptions {
  // Policies see patience as a ttl.
  bool deadlines_known = false;
  uint64_t seed = 1;
  // The mean of an exponential patience, for a side whose patience the log does not show.
  BySide<std::optional<double>> patience;
};

class Scenario {
 public:
  // Where a stay is censored, draws the rest of it from its side's fitted patience.
  // `log` must outlive the scenario.
  static absl::StatusOr<Scenario> Create(const MarketLog& log, const ScenarioOptions& options);

  const MarketLog& log() const { return *log_; }
  RowRange all() const { return {0, patience_.size()}; }
  // Whether a market with this config would know any agent's deadline.
  bool HasDeadlines(const MarketConfig& config) const;
  // The log's, and a word on what was drawn.
  std::vector<std::string> Warnings() const;

  // Set if the side's patience is the options' and not the log's.
  std::optional<double> assumed_patience(Side side) const { return assumed_[side]; }
  double patience(size_t row) const { return patience_[row]; }
  // When it gives up, or its id comes back; kNever if neither.
  double leave_time(size_t row) const { return leave_times_[row]; }

  // The agent as the market hears of it, in a replay that starts at `first_row`.
  Agent MakeAgent(size_t row, size_t first_row, std::optional<double> default_ttl) const;
  // The same for a change. A deadline that is known stays the agent's patience.
  AgentUpdate MakeUpdate(const LogChange& change) const;

 private:
  void ChooseAssumptions();
  void DrawPatience();
  void FindLeaveTimes();
  void GroupPairs();

  const MarketLog* log_ = nullptr;
  ScenarioOptions options_;
  BySide<std::optional<double>> assumed_;
  size_t drawn_count_ = 0;
  std::vector<double> patience_;
  std::vector<double> leave_times_;
  // The log's pairs, grouped by the row that arrives second.
  std::vector<uint32_t> pair_order_;
  std::vector<uint32_t> pair_starts_;
};

// The patience of one side; an empty fit if the log says nothing about it.
absl::StatusOr<PatienceFit> FitPatience(const MarketLog& log, Side side);

}  // namespace matcher
