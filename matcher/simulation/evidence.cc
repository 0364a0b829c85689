#include "matcher/simulation/evidence.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <numeric>

#include "absl/status/statusor.h"
#include "matcher/base/stable_hash.h"

namespace matcher {
namespace {

bool Near(double a, double b) { return std::abs(a - b) <= 1e-3 * std::max(a, b); }

// `stays` are censored unless the platform ended them.
std::optional<Timeout> FitTimeout(const std::vector<Stay>& stays, double step) {
  std::vector<double> ends;
  for (const Stay& stay : stays) {
    if (!stay.censored) ends.push_back(stay.duration);
  }
  if (ends.empty()) return std::nullopt;
  std::ranges::sort(ends);
  // Two rounded times make one timeout look like two, a step apart, whose mean is right.
  if (step > 0 && ends.back() - ends.front() < 1.5 * step) {
    const double mean =
        std::accumulate(ends.begin(), ends.end(), 0.0) / static_cast<double>(ends.size());
    return Timeout{{{mean, 0}}, mean};
  }
  const absl::StatusOr<PatienceFit> fit = FitPatience(stays);
  Timeout timeout{fit.ok() ? fit->curve : std::vector<SurvivalPoint>{{0, 0}},
                  ends[ends.size() / 2]};
  // A match at the very last moment does not show that an agent can outlive the timeout.
  if (Near(std::ranges::max(stays, {}, &Stay::duration).duration, ends.back()))
    timeout.curve.back().survival = 0;
  return timeout;
}

std::vector<uint32_t> CountRenewals(const MarketLog& log) {
  std::vector<uint32_t> renewals(log.rows.size());
  for (const LogChange& change : log.changes) {
    if (change.update.ttl) ++renewals[change.row];
  }
  return renewals;
}

bool HasHeartbeats(const MarketLog& log, Side side, const std::vector<uint32_t>& renewals) {
  size_t renewed = 0;
  size_t twice = 0;
  size_t expired = 0;
  for (size_t row = 0; row < log.rows.size(); ++row) {
    if (log.rows[row].agent.side != side) continue;
    renewed += renewals[row] > 0;
    twice += renewals[row] > 1;
    expired += renewals[row] == 0 && log.rows[row].outcome == Outcome::kExpired;
  }
  return AreHeartbeats(renewed, twice, expired);
}

// A class in which nobody was dropped takes the side's timeout, unless it has outlived that.
void FitTimeouts(const std::map<std::string, std::vector<Stay>>& by_class, double step,
                 SideEvidence& evidence) {
  std::vector<Stay> all;
  for (const auto& [name, stays] : by_class) all.insert(all.end(), stays.begin(), stays.end());
  const std::optional<Timeout> common = FitTimeout(all, step);
  if (!common) return;
  for (const auto& [name, stays] : by_class) {
    if (const std::optional<Timeout> own = FitTimeout(stays, step)) {
      evidence.timeouts[name] = *own;
    } else if (std::ranges::max(stays, {}, &Stay::duration).duration <=
               common->curve.back().time + step) {
      evidence.timeouts[name] = *common;
    }
  }
}

// In the order of SideEvidence::hazards.
std::array<double, 3> HazardKeys(const LogRow& row) {
  return {row.arrival_time, static_cast<double>(StableHash(row.agent.agent_class)),
          row.agent.value};
}

// An accelerated failure time model. Each key is fitted to what the keys before it leave.
void FitHazards(std::vector<Stay> stays, const std::vector<const LogRow*>& rows,
                SideEvidence& evidence) {
  bool differs = false;
  for (size_t key = 0; key < evidence.hazards.size(); ++key) {
    std::vector<double> keys;
    keys.reserve(rows.size());
    for (const LogRow* row : rows) keys.push_back(HazardKeys(*row)[key]);
    if (!std::ranges::all_of(keys, [](double each) { return std::isfinite(each); }) ||
        std::ranges::min(keys) == std::ranges::max(keys))
      continue;
    const RelativeHazard& hazard = evidence.hazards[key] = FitRelativeHazard(stays, keys);
    differs |= !hazard.cuts.empty();
    for (size_t i = 0; i < stays.size(); ++i) stays[i].duration *= hazard.At(keys[i]);
  }
  if (differs) evidence.baseline = FitPatience(stays).value_or(evidence.patience);
}

}  // namespace

double SideEvidence::HazardFactor(const LogRow& row) const {
  if (!baseline) return 1;
  const std::array<double, 3> keys = HazardKeys(row);
  double factor = 1;
  for (size_t key = 0; key < keys.size(); ++key) factor *= hazards[key].At(keys[key]);
  return factor;
}

double Timeout::Draw(double waited, Random& random) const {
  const auto ahead = std::ranges::upper_bound(curve, waited, {}, &SurvivalPoint::time);
  const double level = (ahead == curve.begin() ? 1 : std::prev(ahead)->survival) * random.Uniform();
  const auto drop = std::partition_point(
      ahead, curve.end(), [&](const SurvivalPoint& point) { return point.survival > level; });
  if (drop != curve.end()) return drop->time;
  return curve.back().survival == 0 ? std::nextafter(waited, kNever) : kNever;
}

const Timeout* SideEvidence::TimeoutOf(const std::string& agent_class) const {
  const auto found = timeouts.find(agent_class);
  return found != timeouts.end() ? &found->second : nullptr;
}

bool AreHeartbeats(size_t renewed, size_t renewed_twice, size_t expired_unrenewed) {
  return renewed_twice > 0 && 4 * renewed >= expired_unrenewed;
}

SideEvidence WeighEvidence(const MarketLog& log, Side side, double step,
                           std::optional<double> default_ttl) {
  const std::vector<uint32_t> renewals = CountRenewals(log);
  SideEvidence evidence{.heartbeats = HasHeartbeats(log, side, renewals)};
  size_t unseen = 0;
  std::vector<Stay> stays;
  std::vector<const LogRow*> stayers;
  std::map<std::string, std::vector<Stay>> until_dropped;
  for (size_t index = 0; index < log.rows.size(); ++index) {
    const LogRow& row = log.rows[index];
    if (row.agent.side != side) continue;
    ++evidence.agents;
    unseen += row.stay == kNever && !HasOwnDeadline(row.agent);
    if (row.stay == kNever || row.synthetic) continue;
    const bool expired = row.outcome == Outcome::kExpired;
    const bool censored = row.censored && !(expired && evidence.heartbeats);
    stays.push_back({row.stay, censored});
    stayers.push_back(&row);
    ++(censored ? evidence.censored : evidence.abandoned);
    evidence.given += !row.outcome && !censored;
    evidence.exposure += row.stay;
    evidence.longest_stay = std::max(evidence.longest_stay, row.stay);
    const bool has_ttl = HasOwnDeadline(row.agent) || renewals[index] > 0 || log.recorded_until;
    if (row.outcome && !has_ttl)
      until_dropped[row.agent.agent_class].push_back(
          {row.stay, !expired || Near(row.stay, default_ttl.value_or(-1))});
  }
  FitTimeouts(until_dropped, step, evidence);
  if (stays.empty()) return evidence;
  evidence.unseen = unseen;
  const absl::StatusOr<PatienceFit> fit = FitPatience(stays);
  evidence.patience = fit.value_or(PatienceFit{});
  evidence.fit_error = std::string(fit.status().message());
  if (fit.ok() && evidence.censored + unseen > 0) FitHazards(std::move(stays), stayers, evidence);
  return evidence;
}

}  // namespace matcher
