#include "matcher/engine/validation.h"

#include <array>
#include <bit>
#include <cmath>

#include "matcher/base/checks.h"
#include "matcher/base/hash_tables.h"
#include "matcher/base/status_macros.h"
#include "matcher/utility/catalog.h"

namespace matcher::internal {
namespace {

absl::Status CheckDegrees(absl::string_view field, double degrees, double limit) {
  if (std::abs(degrees) <= limit) return absl::OkStatus();
  return Invalid(field, " must be from ", -limit, " to ", limit, ", not ", degrees);
}

absl::Status CheckScores(const std::vector<Score>& scores) {
  RETURN_IF_ERROR(CheckAtMost("agent.scores", scores.size(), kMaxScores, "scores"));
  HashSet<absl::string_view> seen;
  seen.reserve(scores.size());
  for (const Score& score : scores) {
    RETURN_IF_ERROR(CheckId("agent.scores.agent_id", score.agent_id));
    RETURN_IF_ERROR(CheckFinite("agent.scores.utility", score.utility));
    if (score.ttl) RETURN_IF_ERROR(CheckPositive("agent.scores.ttl", *score.ttl));
    if (!seen.insert(score.agent_id).second) {
      return Invalid("agent.scores lists ", Quote(score.agent_id), " twice");
    }
  }
  return absl::OkStatus();
}

absl::Status CheckNames(absl::string_view field, const std::vector<std::string>& names,
                        size_t limit, absl::string_view unit) {
  RETURN_IF_ERROR(CheckAtMost(field, names.size(), limit, unit));
  for (const std::string& name : names) RETURN_IF_ERROR(CheckId(field, name));
  return absl::OkStatus();
}

absl::Status CheckRange(const std::string& name, const Range& range) {
  RETURN_IF_ERROR(CheckId("a name in agent.ranges", name));
  for (const auto& [end, number] : {std::pair("min", range.min), std::pair("max", range.max)}) {
    if (!std::isfinite(number.value_or(0)))
      return CheckFinite(absl::StrCat("agent.ranges[", Quote(name), "].", end), *number);
  }
  if (!range.min || !range.max || *range.min <= *range.max) return absl::OkStatus();
  return Invalid("agent.ranges[", Quote(name), "] has a min of ", *range.min, ", above its max of ",
                 *range.max);
}

// In vector instructions. Only the exponent of an infinity or a NaN carries into the sign bit.
bool AllFinite(const std::vector<float>& numbers) {
  const auto carry = [](float number) {
    return (std::bit_cast<uint32_t>(number) & 0x7F800000) + 0x00800000;
  };
  std::array<uint32_t, 4> lanes{};
  size_t done = 0;
  for (; done + lanes.size() <= numbers.size(); done += lanes.size()) {
    for (size_t i = 0; i < lanes.size(); ++i) lanes[i] |= carry(numbers[done + i]);
  }
  uint32_t all = lanes[0] | lanes[1] | lanes[2] | lanes[3];
  for (; done < numbers.size(); ++done) all |= carry(numbers[done]);
  return all >> 31 == 0;
}

bool HasFilters(const Agent& agent) {
  return agent.max_distance || !agent.tags.empty() || !agent.required_tags.empty() ||
         !agent.attributes.empty() || !agent.ranges.empty();
}

absl::Status CheckFilters(const Agent& agent) {
  if (agent.max_distance) {
    RETURN_IF_ERROR(CheckNotNegative("agent.max_distance", *agent.max_distance));
    if (!agent.location)
      return Invalid("agent.max_distance is given, but agent.location is missing");
  }
  RETURN_IF_ERROR(CheckNames("agent.tags", agent.tags, kMaxTags, "tags"));
  RETURN_IF_ERROR(CheckNames("agent.required_tags", agent.required_tags, kMaxTags, "tags"));
  RETURN_IF_ERROR(
      CheckAtMost("agent.attributes", agent.attributes.size(), kMaxAttributes, "attributes"));
  for (const auto& [name, number] : agent.attributes) {
    RETURN_IF_ERROR(CheckId("a name in agent.attributes", name));
    if (!std::isfinite(number))
      return CheckFinite(absl::StrCat("agent.attributes[", Quote(name), "]"), number);
  }
  RETURN_IF_ERROR(CheckAtMost("agent.ranges", agent.ranges.size(), kMaxAttributes, "ranges"));
  for (const auto& [name, range] : agent.ranges) RETURN_IF_ERROR(CheckRange(name, range));
  return absl::OkStatus();
}

absl::Status CheckTimes(const Agent& agent) {
  RETURN_IF_ERROR(CheckFinite("agent.ready_time", agent.ready_time.value_or(0)));
  RETURN_IF_ERROR(CheckFinite("agent.latest_start_time", agent.latest_start_time.value_or(0)));
  if (agent.ready_time.value_or(-kNever) <= agent.latest_start_time.value_or(kNever))
    return absl::OkStatus();
  return Invalid("agent.latest_start_time is ", *agent.ready_time - *agent.latest_start_time,
                 " s before agent.ready_time");
}

absl::Status CheckOffer(const OfferTerms& offer) {
  constexpr double kShortestTimeout = 0.001;
  RETURN_IF_ERROR(CheckFinite("offer.timeout", offer.timeout));
  if (offer.timeout < kShortestTimeout)
    return Invalid("offer.timeout must be at least ", kShortestTimeout, " s, not ", offer.timeout);
  if (offer.accepted_by == BySide<bool>{}) return Invalid("offer.accepted_by names no side");
  return CheckNotNegative("offer.retry_after", offer.retry_after.value_or(0));
}

}  // namespace

absl::Status CheckAgent(const Agent& agent) {
  if (agent.side != Side::kBuyer && agent.side != Side::kSeller) {
    return Invalid("agent.side must be buyer or seller");
  }
  RETURN_IF_ERROR(CheckFinite("agent.value", agent.value));
  if (agent.location) {
    RETURN_IF_ERROR(CheckDegrees("agent.location.latitude", agent.location->latitude, 90));
    RETURN_IF_ERROR(CheckDegrees("agent.location.longitude", agent.location->longitude, 180));
  }
  RETURN_IF_ERROR(CheckAtMost("agent.features", agent.features.size(), kMaxFeatures, "features"));
  const bool finite = AllFinite(agent.features);
  for (size_t i = 0; !finite && i < agent.features.size(); ++i) {
    if (!std::isfinite(agent.features[i])) {
      return CheckFinite(absl::StrCat("agent.features[", i, "]"), agent.features[i]);
    }
  }
  RETURN_IF_ERROR(CheckAtMost("agent.agent_class", agent.agent_class.size(), kMaxIdBytes, "bytes"));
  RETURN_IF_ERROR(CheckNames("agent.accepts", agent.accepts, kMaxClasses, "classes"));
  RETURN_IF_ERROR(CheckNames("agent.excludes", agent.excludes, kMaxExcludes, "ids"));
  if (HasFilters(agent)) RETURN_IF_ERROR(CheckFilters(agent));
  if (agent.ready_time || agent.latest_start_time) RETURN_IF_ERROR(CheckTimes(agent));
  if (agent.ttl) RETURN_IF_ERROR(CheckNotNegative("agent.ttl", *agent.ttl));
  RETURN_IF_ERROR(CheckAtMost("agent.metadata", agent.metadata.size(), kMaxMetadataBytes, "bytes"));
  return agent.scores.empty() ? absl::OkStatus() : CheckScores(agent.scores);
}

absl::Status CheckStay(const VisitPtr& visit) {
  if (visit == nullptr) return Invalid("a visit is missing");
  RETURN_IF_ERROR(CheckId("agent.id", visit->agent.id));
  RETURN_IF_ERROR(CheckFinite("arrival_time", visit->arrival_time));
  RETURN_IF_ERROR(CheckFinite("active_time", visit->active_time.value_or(0)));
  if (!(visit->deadline >= visit->arrival_time)) return Invalid("a deadline is before its arrival");
  RETURN_IF_ERROR(CheckAtMost("declined", visit->declined.size(), kMaxExcludes, "ids"));
  RETURN_IF_ERROR(CheckAtMost("tried", visit->tried.size(), kMaxExcludes, "ids"));
  RETURN_IF_ERROR(CheckAtMost("rests", visit->rests.size(), kMaxExcludes, "ids"));
  for (const Rest& rest : visit->rests) RETURN_IF_ERROR(CheckFinite("rests.until", rest.until));
  return CheckFinite("observed_time", visit->observed_time.value_or(0));
}

absl::Status CheckConfig(const MarketConfig& config) {
  RETURN_IF_ERROR(CheckUtility(config));
  RETURN_IF_ERROR(CheckFinite("min_utility", config.min_utility));
  if (config.default_ttl) RETURN_IF_ERROR(CheckPositive("default_ttl", *config.default_ttl));
  RETURN_IF_ERROR(CheckNotNegative("decline_window", config.decline_window));
  for (Side side : kSides) {
    RETURN_IF_ERROR(CheckNotNegative("costs.abandon", config.costs.abandon[side]));
    RETURN_IF_ERROR(CheckNotNegative("costs.wait", config.costs.wait[side]));
  }
  RETURN_IF_ERROR(CheckNotNegative("max_wait", config.max_wait.value_or(0)));
  if (config.max_wait_for == BySide<bool>{}) return Invalid("max_wait_for names no side");
  RETURN_IF_ERROR(CheckNotNegative("lookahead", config.lookahead));
  constexpr double kShortestRecheck = 0.01;
  RETURN_IF_ERROR(CheckFinite("recheck", config.recheck));
  if (config.recheck < kShortestRecheck)
    return Invalid("recheck must be at least ", kShortestRecheck, " s, not ", config.recheck);
  if (config.trial) {
    constexpr double kShortestPeriod = 0.01;
    RETURN_IF_ERROR(CheckFinite("trial.period", config.trial->period));
    if (config.trial->period < kShortestPeriod)
      return Invalid("trial.period must be at least ", kShortestPeriod, " s, not ",
                     config.trial->period);
  }
  if (config.offer) RETURN_IF_ERROR(CheckOffer(*config.offer));
  constexpr uint64_t kMostWaiting = 1'000'000'000;
  if (config.max_waiting == 0 || config.max_waiting > kMostWaiting) {
    return Invalid("max_waiting must be from 1 to ", kMostWaiting, ", not ", config.max_waiting);
  }
  return absl::OkStatus();
}

}  // namespace matcher::internal
