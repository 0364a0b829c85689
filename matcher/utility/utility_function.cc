#include "matcher/utility/utility_function.h"

#include "matcher/base/checks.h"
#include "matcher/utility/general_index.h"

namespace matcher::internal {

std::unique_ptr<Index> UtilityFunction::NewIndex() const {
  return MakeGeneralIndex(shared_from_this());
}

absl::Status UtilityFunction::Check(const Agent& agent) const {
  if (!agent.scores.empty() && !reads_scores())
    return Invalid("agent.scores is given, but this market's utility is not `scores`");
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

double UtilityFunction::ValueOf(const Waiter& seeker, const Agent& seekers_agent,
                                const Waiter& other, const Agent& others_agent) const {
  std::optional<double> score;
  if (seeker.scores != nullptr) {
    if (const auto found = seeker.scores->find(&other); found != seeker.scores->end())
      score = found->second;
  }
  return seekers_agent.side == Side::kBuyer ? Value({seekers_agent, others_agent, score})
                                            : Value({others_agent, seekers_agent, score});
}

}  // namespace matcher::internal
