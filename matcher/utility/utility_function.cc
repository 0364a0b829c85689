#include "matcher/utility/utility_function.h"

#include "matcher/base/checks.h"
#include "matcher/utility/general_index.h"

namespace matcher::internal {

std::unique_ptr<Index> UtilityFunction::NewIndex() const {
  return MakeGeneralIndex(shared_from_this());
}

absl::Status UtilityFunction::Check(const Agent& agent) const {
  if (!agent.scores.empty() && !reads_scores())
    return Invalid(
        "agent.scores is given, but this market's utility is not `scores`, and no formula reads "
        "`score`");
  return CheckTraits(agent);
}

absl::Status UtilityFunction::CheckTraits(const Agent& agent) const {
  if (shape_.locations && !agent.location) {
    return Invalid("agent.location is missing; this market measures distance between locations",
                   agent.features.empty()
                       ? ""
                       : ". For one between features, create it with DISTANCE_FEATURES");
  }
  if (shape_.dimensions != 0 && agent.features.size() != shape_.dimensions) {
    return Invalid("agent.features has ", agent.features.size(), " numbers; this market needs ",
                   shape_.dimensions);
  }
  return absl::OkStatus();
}

Appraisal UtilityFunction::Appraise(const OpenVisit& one, const OpenVisit& other,
                                    std::optional<double> score, double /*now*/) const {
  const bool buys = one.side() == Side::kBuyer;
  return {.utility = Value(
              {(buys ? one : other).Unpack()->agent, (buys ? other : one).Unpack()->agent, score}),
          .unscored = requires_scores() && !score};
}

}  // namespace matcher::internal
