#include "matcher/engine/validation.h"

#include <cmath>
#include <variant>

#include "absl/container/flat_hash_set.h"
#include "matcher/base/checks.h"
#include "matcher/base/overloaded.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

absl::Status CheckDegrees(absl::string_view field, double degrees, double limit) {
  if (std::abs(degrees) <= limit) return absl::OkStatus();
  return Invalid(field, " must be from ", -limit, " to ", limit, ", not ", degrees);
}

absl::Status CheckScores(const std::vector<Score>& scores) {
  RETURN_IF_ERROR(CheckAtMost("agent.scores", scores.size(), kMaxScores, "scores"));
  absl::flat_hash_set<absl::string_view> seen;
  seen.reserve(scores.size());
  for (const Score& score : scores) {
    RETURN_IF_ERROR(CheckId("agent.scores.agent_id", score.agent_id));
    RETURN_IF_ERROR(CheckFinite("agent.scores.utility", score.utility));
    if (!seen.insert(score.agent_id).second) {
      return Invalid("agent.scores lists ", Quote(score.agent_id), " twice");
    }
  }
  return absl::OkStatus();
}

absl::Status CheckUtility(const Utility& utility) {
  return std::visit(
      Overloaded{[](const DotUtility& dot) {
                   return CheckAtMost("utility.dot.dimensions", dot.dimensions, kMaxFeatures,
                                      "features");
                 },
                 [](const SurplusUtility& surplus) {
                   RETURN_IF_ERROR(
                       CheckNotNegative("utility.surplus.distance_cost", surplus.distance_cost));
                   // Beyond this, the cost of a trip round the Earth would overflow.
                   if (surplus.distance_cost > 1e300)
                     return Invalid("utility.surplus.distance_cost must be at most 1e300");
                   return CheckNotNegative("utility.surplus.max_distance",
                                           surplus.max_distance.value_or(0));
                 },
                 [](const ScoresUtility&) { return absl::OkStatus(); },
                 [](const CustomUtility& custom) {
                   return custom.function ? absl::OkStatus() : Invalid("utility.function is empty");
                 }},
      utility);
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
  for (size_t i = 0; i < agent.features.size(); ++i) {
    if (!std::isfinite(agent.features[i])) {
      return CheckFinite(absl::StrCat("agent.features[", i, "]"), agent.features[i]);
    }
  }
  RETURN_IF_ERROR(CheckAtMost("agent.agent_class", agent.agent_class.size(), kMaxIdBytes, "bytes"));
  RETURN_IF_ERROR(CheckAtMost("agent.accepts", agent.accepts.size(), kMaxClasses, "classes"));
  for (const std::string& name : agent.accepts) RETURN_IF_ERROR(CheckId("agent.accepts", name));
  RETURN_IF_ERROR(CheckAtMost("agent.excludes", agent.excludes.size(), kMaxExcludes, "ids"));
  for (const std::string& id : agent.excludes) RETURN_IF_ERROR(CheckId("agent.excludes", id));
  if (agent.ttl) RETURN_IF_ERROR(CheckNotNegative("agent.ttl", *agent.ttl));
  RETURN_IF_ERROR(CheckAtMost("agent.metadata", agent.metadata.size(), kMaxMetadataBytes, "bytes"));
  return agent.scores.empty() ? absl::OkStatus() : CheckScores(agent.scores);
}

absl::Status CheckShape(const Agent& agent, const Utility& utility, Shape shape) {
  if (!agent.scores.empty() && !std::holds_alternative<ScoresUtility>(utility)) {
    return Invalid("agent.scores is given, but this market's utility is not `scores`");
  }
  if (shape.locations) {
    if (agent.location) return absl::OkStatus();
    return Invalid("agent.location is missing; this market measures distance between locations");
  }
  if (shape.dimensions != 0) {
    if (agent.features.size() == shape.dimensions) return absl::OkStatus();
    return Invalid("agent.features has ", agent.features.size(), " numbers; this market needs ",
                   shape.dimensions);
  }
  if (std::holds_alternative<DotUtility>(utility)) {
    return Invalid("agent.features is empty; the `dot` utility needs features");
  }
  const auto* surplus = std::get_if<SurplusUtility>(&utility);
  if (surplus != nullptr && *surplus != SurplusUtility{}) {
    return Invalid(
        "agent.location and agent.features are both missing; a distance needs one of them");
  }
  return absl::OkStatus();
}

absl::Status CheckConfig(const MarketConfig& config) {
  RETURN_IF_ERROR(CheckUtility(config.utility));
  RETURN_IF_ERROR(CheckFinite("min_utility", config.min_utility));
  if (config.default_ttl) RETURN_IF_ERROR(CheckPositive("default_ttl", *config.default_ttl));
  RETURN_IF_ERROR(CheckNotNegative("decline_window", config.decline_window));
  for (Side side : kSides) {
    RETURN_IF_ERROR(CheckNotNegative("costs.abandon", config.costs.abandon[side]));
    RETURN_IF_ERROR(CheckNotNegative("costs.wait", config.costs.wait[side]));
  }
  constexpr uint64_t kMostWaiting = 1'000'000'000;
  if (config.max_waiting == 0 || config.max_waiting > kMostWaiting) {
    return Invalid("max_waiting must be from 1 to ", kMostWaiting, ", not ", config.max_waiting);
  }
  return absl::OkStatus();
}

absl::Status CheckSameUtility(const Utility& current, const Utility& next, Shape settled) {
  bool same = current.index() == next.index();
  if (const auto* dot = std::get_if<DotUtility>(&next); same && dot != nullptr) {
    same = dot->dimensions == std::get<DotUtility>(current).dimensions ||
           (settled.dimensions != 0 &&
            (dot->dimensions == 0 || dot->dimensions == settled.dimensions));
  }
  if (const auto* surplus = std::get_if<SurplusUtility>(&next); same && surplus != nullptr) {
    same = *surplus == std::get<SurplusUtility>(current);
  }
  return same ? absl::OkStatus()
              : Invalid("utility cannot change in a live market; create a new market");
}

}  // namespace matcher::internal
