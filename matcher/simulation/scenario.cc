#include "matcher/simulation/scenario.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/random.h"

namespace matcher {
namespace {

uint32_t LaterRow(const ScoredPair& pair) { return std::max(pair.rows.buyer, pair.rows.seller); }

}  // namespace

absl::StatusOr<PatienceFit> FitPatience(const MarketLog& log, Side side) {
  std::vector<Stay> stays;
  for (const LogRow& row : log.rows) {
    if (row.agent.side == side && row.stay != kNever) stays.push_back({row.stay, row.censored});
  }
  if (stays.empty()) return PatienceFit{};
  return FitPatience(stays);
}

absl::StatusOr<Scenario> Scenario::Create(const MarketLog& log, const ScenarioOptions& options) {
  if (log.rows.size() >= UINT32_MAX || log.pairs.size() >= UINT32_MAX) {
    return Invalid("a log holds fewer than ", UINT32_MAX, " rows and pairs");
  }
  for (size_t row = 0; row < log.rows.size(); ++row) {
    const LogRow& entry = log.rows[row];
    if (!(entry.stay >= 0))
      return Invalid(log.Place(entry), ": its wait is ", entry.stay, ", but cannot be negative");
    if (row > 0 && !(entry.arrival_time >= log.rows[row - 1].arrival_time)) {
      return Invalid(log.Place(entry), ": rows must be in order of arrival");
    }
  }
  for (const ScoredPair& pair : log.pairs) {
    if (LaterRow(pair) >= log.rows.size())
      return Invalid("a pair names row ", LaterRow(pair), ", which the log lacks");
  }
  for (size_t i = 0; i < log.changes.size(); ++i) {
    const LogChange& change = log.changes[i];
    if (change.row >= log.rows.size())
      return Invalid("a change names row ", change.row, ", which the log lacks");
    if (!std::isfinite(change.time) || change.time < log.rows[change.row].arrival_time ||
        (i > 0 && change.time < log.changes[i - 1].time))
      return Invalid(log.Place(log.rows[change.row]),
                     ": changes must be in order of time, each after its arrival");
  }
  for (Side side : kSides) {
    if (!(options.patience[side].value_or(1) > 0))
      return Invalid("a mean patience must be above 0");
  }
  Scenario scenario;
  scenario.log_ = &log;
  scenario.options_ = options;
  scenario.ChooseAssumptions();
  scenario.DrawPatience();
  scenario.FindLeaveTimes();
  scenario.GroupPairs();
  return scenario;
}

void Scenario::ChooseAssumptions() {
  assumed_ = options_.patience;
  for (const LogRow& row : log_->rows) {
    if (row.stay != kNever && !row.censored && row.outcome != Outcome::kUnknown)
      assumed_[row.agent.side].reset();
  }
}

void Scenario::DrawPatience() {
  const BySide<absl::StatusOr<PatienceFit>> fits{FitPatience(*log_, Side::kBuyer),
                                                 FitPatience(*log_, Side::kSeller)};
  for (const LogRow& row : log_->rows) {
    double patience = row.stay;
    Random random(options_.seed, patience_.size());
    if (const std::optional<double> mean = assumed_[row.agent.side]) {
      patience = (row.stay != kNever ? row.stay : 0) + *mean * random.Exponential();
    } else if (row.censored && row.stay != kNever) {
      // A fit fails only if every stay is 0, which tells nothing of how long anyone would wait.
      const auto& fit = fits[row.agent.side];
      patience += fit.ok() ? DrawRemainingPatience(*fit, row.stay, random) : kNever;
      ++drawn_count_;
    }
    patience_.push_back(patience);
  }
}

void Scenario::FindLeaveTimes() {
  leave_times_.resize(patience_.size());
  absl::flat_hash_map<absl::string_view, double> next_arrivals;
  for (size_t row = patience_.size(); row-- > 0;) {
    const LogRow& entry = log_->rows[row];
    double& next_arrival = next_arrivals.try_emplace(entry.agent.id, kNever).first->second;
    leave_times_[row] = std::min(entry.arrival_time + patience_[row], next_arrival);
    next_arrival = entry.arrival_time;
  }
}

void Scenario::GroupPairs() {
  const std::vector<ScoredPair>& pairs = log_->pairs;
  if (pairs.empty()) return;
  pair_starts_.assign(patience_.size() + 1, 0);
  for (const ScoredPair& pair : pairs) ++pair_starts_[LaterRow(pair) + 1];
  std::partial_sum(pair_starts_.begin(), pair_starts_.end(), pair_starts_.begin());
  std::vector<uint32_t> next = pair_starts_;
  pair_order_.resize(pairs.size());
  for (uint32_t index = 0; index < pairs.size(); ++index)
    pair_order_[next[LaterRow(pairs[index])]++] = index;
}

Agent Scenario::MakeAgent(size_t row, size_t first_row, std::optional<double> default_ttl) const {
  const LogRow& entry = log_->rows[row];
  Agent agent = entry.agent;
  if (options_.deadlines_known && patience_[row] < agent.ttl.value_or(default_ttl.value_or(kNever)))
    agent.ttl = patience_[row];
  if (pair_starts_.empty()) return agent;
  for (uint32_t place = pair_starts_[row]; place < pair_starts_[row + 1]; ++place) {
    const ScoredPair& pair = log_->pairs[pair_order_[place]];
    const uint32_t other = pair.rows[Opposite(agent.side)];
    // Once a visit has ended, its id may belong to the next one.
    if (other >= first_row && leave_times_[other] > entry.arrival_time) {
      agent.scores.push_back({log_->rows[other].agent.id, pair.utility});
    }
  }
  return agent;
}

AgentUpdate Scenario::MakeUpdate(const LogChange& change) const {
  AgentUpdate update = change.update;
  const double left = log_->rows[change.row].arrival_time + patience_[change.row] - change.time;
  if (options_.deadlines_known && update.ttl) update.ttl = std::clamp(left, 0.0, *update.ttl);
  return update;
}

bool Scenario::HasDeadlines(const MarketConfig& config) const {
  for (size_t row = 0; row < patience_.size(); ++row) {
    if (log_->rows[row].agent.ttl || (options_.deadlines_known && patience_[row] != kNever))
      return true;
  }
  return config.default_ttl.has_value();
}

std::vector<std::string> Scenario::Warnings() const {
  std::vector<std::string> warnings = log_->warnings;
  for (Side side : kSides) {
    if (assumed_[side] && *assumed_[side] != kNever) {
      warnings.push_back(absl::StrCat("The log does not show the patience of ", Plural(side),
                                      ", so it was drawn with the mean of ",
                                      FormatSeconds(*assumed_[side]),
                                      " that --patience gives, and seed ", options_.seed, "."));
    } else if (options_.patience[side] && !assumed_[side]) {
      warnings.push_back(absl::StrCat("The log shows the patience of ", Plural(side),
                                      ", so --patience does not apply to them."));
    }
  }
  if (drawn_count_ > 0) {
    warnings.push_back(absl::StrCat(
        "The patience of ", FormatCount(drawn_count_), " of ", FormatCount(patience_.size()),
        " agents is censored, so the rest of it was drawn from the fitted patience, with seed ",
        options_.seed, "."));
  }
  return warnings;
}

}  // namespace matcher
