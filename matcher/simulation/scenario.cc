#include "matcher/simulation/scenario.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <variant>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "matcher/base/checks.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/deadline.h"
#include "matcher/simulation/rounding.h"

namespace matcher {
namespace {

// Beyond the longest wait in a log, agents might give up this many times more or less readily.
constexpr double kDoubtBeyondLog = 2;

uint32_t LaterRow(const ScoredPair& pair) { return std::max(pair.rows.buyer, pair.rows.seller); }

absl::Status CheckLog(const MarketLog& log) {
  if (log.rows.size() >= UINT32_MAX || log.pairs.size() >= UINT32_MAX / 4) {
    return Invalid("a log holds fewer than ", UINT32_MAX, " rows and ", UINT32_MAX / 4, " pairs");
  }
  for (size_t row = 0; row < log.rows.size(); ++row) {
    const LogRow& entry = log.rows[row];
    if (!(entry.stay >= 0))
      return Invalid(log.Place(entry), ": its wait is ", entry.stay, ", but cannot be negative");
    RETURN_IF_ERROR(At(entry.duration == 0 ? "" : log.Place(entry),
                       CheckNotNegative("its duration", entry.duration)));
    if (!std::isfinite(entry.arrival_time) ||
        (row > 0 && entry.arrival_time < log.rows[row - 1].arrival_time)) {
      return Invalid(log.Place(entry), ": rows must be in order of arrival");
    }
  }
  for (const ScoredPair& pair : log.pairs) {
    if (LaterRow(pair) >= log.rows.size())
      return Invalid("a pair names row ", LaterRow(pair), ", which the log lacks");
  }
  double time = -kNever;
  for (const LogChange& change : log.changes) {
    if (const uint32_t row = std::max(change.row, change.seller_row); row >= log.rows.size())
      return Invalid("a change names row ", row, ", which the log lacks");
    if (change.has_row()) time = std::max(time, log.rows[change.row].arrival_time);
    if (!std::isfinite(change.time) || change.time < std::exchange(time, change.time))
      return Invalid(log.Place(log.rows[change.row]),
                     ": changes must be in order of time, each after its arrival");
  }
  return absl::OkStatus();
}

absl::Status CheckOptions(const ScenarioOptions& options) {
  for (Side side : kSides) {
    if (!(options.patience[side].value_or(1) > 0))
      return Invalid("a mean patience must be above 0");
  }
  if (options.speed && !options.sellers_return) return Invalid("--speed needs --sellers-return");
  return CheckPositive("--speed", options.speed.value_or(1));
}

bool ShowsPatience(const MarketLog& log, Side side, const SideEvidence& evidence) {
  const auto unknown = [&](const LogRow& row) {
    return row.agent.side == side && row.outcome == Outcome::kUnknown;
  };
  const size_t shown =
      evidence.abandoned -
      std::min<size_t>(evidence.abandoned, std::ranges::count_if(log.rows, unknown));
  return evidence.given > 0 || shown >= SideEvidence::kEnoughAbandoned ||
         (shown > 0 && evidence.censored == 0);
}

// A missing departure is a wait that was not seen. An empty patience is how a log writes "never",
// but also how an export writes "unknown", so no advice may rest on it.
bool DrawsUnseen(const SideEvidence& evidence, PatienceEstimate patience_estimate) {
  return evidence.unseen > 0 &&
         (evidence.given == 0 || patience_estimate != PatienceEstimate::kAsLogged);
}

// Infinite if nobody was seen to wait at all.
double AbandonRate(const SideEvidence& evidence, PatienceEstimate patience_estimate) {
  if (evidence.exposure == 0) return kNever;
  const auto count = static_cast<double>(evidence.abandoned);
  if (patience_estimate == PatienceEstimate::kImpatient)
    return RateInterval(count, evidence.exposure).high;
  if (patience_estimate == PatienceEstimate::kPatient)
    return RateInterval(count, evidence.exposure).low;
  // Seeing few or no abandonments does not make the rate 0.
  return (count + evidence.scant()) / evidence.exposure;
}

}  // namespace

absl::StatusOr<Scenario> Scenario::Create(const MarketLog& log, const ScenarioOptions& options) {
  RETURN_IF_ERROR(CheckLog(log));
  RETURN_IF_ERROR(CheckOptions(options));
  Scenario scenario;
  scenario.log_ = &log;
  scenario.options_ = options;
  for (Side side : kSides) {
    const SideEvidence& evidence = scenario.evidence_[side] =
        WeighEvidence(log, side, options.steps[side], options.default_ttl);
    if (!ShowsPatience(log, side, evidence)) scenario.assumed_[side] = options.patience[side];
    if (side == Side::kSeller && log.fleet > 0) scenario.assumed_[side] = kNever;
    scenario.abandon_rates_[side] = AbandonRate(evidence, options.patience_estimate);
  }
  for (size_t i = 0; i < log.changes.size(); ++i) {
    const LogChange& change = log.changes[i];
    if (change.update.ttl)
      scenario.last_renewals_[change.row] = {i, change.time + *change.update.ttl};
    scenario.has_ready_times_ |= change.update.ready_time.value_or(std::nullopt).has_value();
  }
  for (size_t row = 0; row < log.rows.size(); ++row) {
    scenario.patience_.push_back(
        std::min(scenario.DrawPatience(row), scenario.DrawHiddenLoss(row)));
    scenario.has_ready_times_ |= log.rows[row].agent.ready_time.has_value();
  }
  scenario.FindLeaveTimes();
  scenario.GroupPairs();
  return scenario;
}

double Scenario::DrawPatience(size_t index) const {
  const LogRow& row = log_->rows[index];
  const Side side = row.agent.side;
  const SideEvidence& evidence = evidence_[side];
  const Timeout* timeout = evidence.TimeoutOf(row.agent.agent_class);
  Random random(options_.seed, index);
  const bool blurred = row.outcome && redraws_waits(side);
  const double waited = blurred || row.stay == kNever ? 0 : row.stay;
  const bool gave_up =
      row.stay != kNever && !row.censored && !(assumed_[side] && row.outcome == Outcome::kUnknown);
  const bool dropped =
      row.outcome == Outcome::kExpired && timeout != nullptr && !HasOwnDeadline(row.agent);
  if (!blurred && (gave_up || dropped)) return row.stay;

  double patience = kNever;
  if (assumed_[side]) {
    const double doubt =
        options_.patience_estimate == PatienceEstimate::kImpatient ? 1 / kDoubtBeyondLog
        : options_.patience_estimate == PatienceEstimate::kPatient ? kDoubtBeyondLog
                                                                   : 1;
    patience = waited + *assumed_[side] * doubt * random.Exponential();
  } else if (row.stay != kNever ||
             (DrawsUnseen(evidence, options_.patience_estimate) && !HasOwnDeadline(row.agent))) {
    patience = waited + DrawRest(row, waited, random);
  }
  if (timeout == nullptr || HasOwnDeadline(row.agent)) return patience;
  Random platforms(~options_.seed, index);
  return std::min(patience, timeout->Draw(waited, platforms));
}

double Scenario::DrawHiddenLoss(size_t index) const {
  if (options_.hidden_losses == 0) return kNever;
  const SideEvidence& evidence = evidence_[log_->rows[index].agent.side];
  return Random(options_.seed + 1, ~index).Exponential() * evidence.exposure /
         (options_.hidden_losses * static_cast<double>(evidence.agents));
}

double Scenario::DrawRest(const LogRow& row, double waited, Random& random) const {
  const Side side = row.agent.side;
  const SideEvidence& evidence = evidence_[side];
  const PatienceFit& fit = evidence.baseline ? *evidence.baseline : evidence.patience;
  const double factor = evidence.HazardFactor(row);
  if (options_.patience_estimate == PatienceEstimate::kAsLogged)
    return DrawRemainingPatience(fit, waited * factor, random) / factor;
  const double rate = abandon_rates_[side] * factor;
  if (rate == kNever) return options_.patience_estimate == PatienceEstimate::kPatient ? kNever : 0;
  // Where the exponential fits, it is far less noisy than the curve's thin end.
  const bool by_curve = !fit.exponential && !evidence.scant() && !redraws_waits(side);
  const double rest =
      by_curve ? DrawRemainingPatience(fit, waited * factor, random) * fit.abandon_rate / rate
               : random.Exponential() / rate;
  const double seen = std::max(0.0, evidence.longest_stay - waited);
  if (rest <= seen || options_.patience_estimate == PatienceEstimate::kLikely) return rest;
  return seen + (rest - seen) * (options_.patience_estimate == PatienceEstimate::kPatient
                                     ? kDoubtBeyondLog
                                     : 1 / kDoubtBeyondLog);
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

const ScoredPair& Scenario::pair(size_t index) const {
  return index < log_->pairs.size() ? log_->pairs[index]
                                    : options_.estimated_pairs[index - log_->pairs.size()];
}

void Scenario::GroupPairs() {
  const size_t count = log_->pairs.size() + options_.estimated_pairs.size();
  if (count == 0) return;
  const auto for_each_group = [&](auto add) {
    for (uint32_t index = 0; index < count; ++index) {
      add(LaterRow(pair(index)), index);
      if (options_.sellers_return && pair(index).rows.seller != LaterRow(pair(index)))
        add(pair(index).rows.seller, index);
    }
  };
  pair_starts_.assign(patience_.size() + 1, 0);
  for_each_group([&](uint32_t row, uint32_t /*index*/) { ++pair_starts_[row + 1]; });
  std::partial_sum(pair_starts_.begin(), pair_starts_.end(), pair_starts_.begin());
  std::vector<uint32_t> next = pair_starts_;
  pair_order_.resize(pair_starts_.back());
  for_each_group([&](uint32_t row, uint32_t index) { pair_order_[next[row]++] = index; });
}

double Scenario::DepartureTime(size_t row, const MarketConfig& config) const {
  const LogRow& entry = log_->rows[row];
  const Agent& agent = entry.agent;
  const double latest = std::max(entry.arrival_time, agent.latest_start_time.value_or(kNever));
  const double end = std::min(leave_times_[row], latest);
  if (evidence_[agent.side].heartbeats && entry.outcome != Outcome::kExpired) return end;
  if (const auto renewal = last_renewals_.find(row); renewal != last_renewals_.end())
    return std::min(end, renewal->second.deadline);
  return std::min(end, internal::ActiveTime(agent.ready_time, entry.arrival_time, config) +
                           agent.ttl.value_or(config.default_ttl.value_or(kNever)));
}

std::optional<double> Scenario::KnownTtl(size_t row, double time, std::optional<double> ttl,
                                         bool last, const Policy& policy) const {
  const LogRow& entry = log_->rows[row];
  const double left = std::max(0.0, patience_[row] - (time - entry.arrival_time));
  // If an agent had a ttl and a logged outcome, that ttl is what the platform knew, so
  // --deadlines-known does not replace it.
  const bool told =
      options_.deadlines_known &&
      !(options_.patience_estimate != PatienceEstimate::kAsLogged && entry.outcome && ttl);
  if (told && left < ttl.value_or(kNever)) return left;
  // Had it not been matched, its heartbeats would have gone on for as long as its patience. But a
  // last call must come when it did.
  constexpr double kCentury = 3e9;
  const bool cut_short = entry.censored && entry.outcome != Outcome::kExpired &&
                         !std::holds_alternative<LastCall>(policy) &&
                         !std::holds_alternative<Adaptive>(policy);
  return ttl && last && cut_short && evidence_[entry.agent.side].heartbeats
             ? *ttl + std::min(left, kCentury)
             : ttl;
}

void Scenario::AddScores(size_t row, RowRange arrived, double time, Agent& agent) const {
  if (pair_starts_.empty()) return;
  for (uint32_t place = pair_starts_[row]; place < pair_starts_[row + 1]; ++place) {
    const ScoredPair& scored = pair(pair_order_[place]);
    const uint32_t other = scored.rows[Opposite(agent.side)];
    // Once a visit has ended, its id may belong to the next one. A server's record has only
    // scores that the server took.
    const bool recorded = log_->recorded_until && pair_order_[place] < log_->pairs.size() &&
                          time == log_->rows[row].arrival_time;
    if (other >= arrived.begin && other < arrived.end && (recorded || leave_times_[other] > time))
      agent.scores.push_back({log_->rows[other].agent.id, scored.utility});
  }
}

// Flattened, so that the copy passes over the many empty lists without a call for each.
[[gnu::flatten]] Agent Scenario::MakeAgent(size_t row, size_t first_row,
                                           const MarketConfig& config) const {
  const LogRow& entry = log_->rows[row];
  Agent agent = entry.agent;
  const std::optional<double> logged = agent.ttl ? agent.ttl : config.default_ttl;
  if (const std::optional<double> ttl =
          KnownTtl(row, internal::ActiveTime(agent.ready_time, entry.arrival_time, config), logged,
                   !last_renewals_.contains(row), config.policy);
      ttl != logged)
    agent.ttl = ttl;
  AddScores(row, {first_row, row}, entry.arrival_time, agent);
  return agent;
}

Agent Scenario::MakeReturn(size_t row, RowRange arrived, double time,
                           std::optional<double> ready_time, const MarketConfig& config) const {
  const LogRow& entry = log_->rows[row];
  Agent agent = entry.agent;
  agent.ready_time = ready_time;
  if (const double end = DepartureTime(row, config);
      end != kNever && (agent.ttl || config.default_ttl || options_.deadlines_known)) {
    const double deadline =
        options_.deadlines_known
            ? end
            : std::max(end,
                       internal::ActiveTime(entry.agent.ready_time, entry.arrival_time, config) +
                           agent.ttl.value_or(config.default_ttl.value_or(0)));
    // As a server will hear it.
    agent.ttl = std::round((deadline - internal::ActiveTime(ready_time, time, config)) * 1e6) / 1e6;
  }
  AddScores(row, arrived, time, agent);
  return agent;
}

AgentUpdate Scenario::MakeUpdate(size_t index, const MarketConfig& config) const {
  const LogChange& change = log_->changes[index];
  AgentUpdate update = change.update;
  if (update.ttl)
    update.ttl = KnownTtl(change.row, change.time, update.ttl,
                          last_renewals_.at(change.row).change == index, config.policy);
  return update;
}

bool Scenario::HasDeadlines(const MarketConfig& config) const {
  for (size_t row = 0; row < patience_.size(); ++row) {
    const Agent& agent = log_->rows[row].agent;
    if (agent.latest_start_time) return true;
    if (options_.deadlines_known && patience_[row] != kNever && !agent.ttl) return true;
    if ((agent.ttl || config.default_ttl) && !evidence_[agent.side].heartbeats) return true;
  }
  return false;
}

WarningList Scenario::Warnings() const {
  WarningList warnings;
  warnings.AddEach(WarningCode::kInput, log_->warnings);
  size_t drawn = 0;
  for (Side side : kSides) {
    const SideEvidence& evidence = evidence_[side];
    if (assumed_[side] && *assumed_[side] != kNever) {
      warnings.Add(
          WarningCode::kAssumption,
          absl::StrCat("The log does not show the patience of ", Plural(side),
                       ", so it was drawn with the mean of ", FormatSeconds(*assumed_[side]),
                       " that --patience gives, and seed ", options_.seed, "."));
    } else if (options_.patience[side] && !assumed_[side]) {
      warnings.Add(WarningCode::kSetting,
                   absl::StrCat("The log shows the patience of ", Plural(side),
                                ", so --patience does not apply to them."));
    }
    if (!assumed_[side])
      drawn += evidence.censored +
               (DrawsUnseen(evidence, options_.patience_estimate) ? evidence.unseen : 0);
    if (!assumed_[side] && evidence.scant()) {
      const bool for_ever =
          evidence.abandoned == 0 && options_.patience_estimate == PatienceEstimate::kAsLogged;
      warnings.Add(WarningCode::kAssumption,
                   absl::StrCat("The patience of ", Plural(side), " rests on ",
                                evidence.abandoned > 0 ? "only " : "",
                                Counted(evidence.abandoned, "abandonment"),
                                for_ever ? ", so here they never give up" : "",
                                "; --patience gives your own figure."));
    }
    if (options_.patience_estimate == PatienceEstimate::kAsLogged && !evidence.timeouts.empty()) {
      warnings.Add(
          WarningCode::kAssumption,
          absl::StrCat("The log shows that the platform drops ", Plural(side), " after about ",
                       FormatSeconds(evidence.timeouts.begin()->second.typical),
                       ", so they stay no longer here."));
    }
  }
  if (drawn > 0) {
    warnings.Add(
        WarningCode::kAssumption,
        absl::StrCat(
            "The patience of ", FormatCount(drawn), " of ", FormatCount(patience_.size()),
            " agents is censored, so the rest of it was drawn from the fitted patience, with seed ",
            options_.seed, "."));
  }
  if (options_.patience_estimate != PatienceEstimate::kAsLogged) return warnings;
  if (const BySide<double> steps = CoarseSteps(*log_, assumed_); steps != BySide<double>{}) {
    warnings.Add(WarningCode::kAssumption,
                 absl::StrCat("Arrivals are logged to the nearest ",
                              FormatSeconds(std::max(steps.buyer, steps.seller)),
                              ", so agents seem to come together, which flatters every "
                              "policy. Only calibrate spreads them."));
  }
  if (drawn > 0 && !log_->pairs.empty())
    warnings.Add(
        WarningCode::kAssumption,
        "Pairs that never met in the log have no score, and cannot match here. Only calibrate "
        "estimates them.");
  return warnings;
}

}  // namespace matcher
