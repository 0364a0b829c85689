#include "matcher/calibration/caution.h"

#include <algorithm>
#include <optional>

#include "absl/strings/str_cat.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"

namespace matcher {
namespace {

// The policy's gain on the whole log, if the market were as `how` says.
absl::StatusOr<double> GainIf(const Part& part, const ScenarioOptions& how, const Tuning& tuning) {
  ASSIGN_OR_RETURN(const Scenario scenario, Scenario::Create(part.scenario.log(), how));
  const Part whole = part.Whole().In(scenario);
  ASSIGN_OR_RETURN(const PartResult greedy, whole.Try(Greedy{}));
  ASSIGN_OR_RETURN(const PartResult advice, whole.Try(tuning));
  return GainOver(greedy.summary, advice.summary);
}

}  // namespace

absl::Status StateCautiously(const Reconstruction& market, const Part& part, const Limits& support,
                             double hidden_losses, Selection& selection,
                             std::vector<std::string>& assumptions) {
  const Finalist& winner = selection.winner();
  if (winner.gain <= 0 || winner.gain_on_log <= 0) return absl::OkStatus();
  const bool beyond = Excess(winner.summary, support) > 0;
  double least = beyond ? winner.doubt.low : winner.gain_on_log;
  if (beyond) {
    assumptions.emplace_back(
        "The adaptive policy learns the true patience live, so it may make agents wait longer than "
        "the log vouches for. Its gain is stated for the least favourable patience that was "
        "tried.");
  }
  std::vector<ScenarioOptions> cases;
  for (Side side : kSides) {
    const std::optional<double> other = market.MeanPatience(Opposite(side));
    if (!beyond || !market.lacks_patience(side) || !other) continue;
    for (double share : {1.0, 0.1})
      cases.emplace_back(part.scenario.options()).patience[side] = share * *other;
  }
  if (hidden_losses > 0) {
    cases.emplace_back(part.scenario.options()).hidden_losses = hidden_losses;
    assumptions.push_back(absl::StrCat(
        "Each side comes somewhat less often while more of it are waiting, as if the log lacked "
        "some who gave up. The gain is therefore stated as if another ",
        FormatPercent(hidden_losses), " of each side had."));
  }
  for (const ScenarioOptions& how : cases) {
    ASSIGN_OR_RETURN(const double gain, GainIf(part, how, winner.tuning()));
    least = std::min(least, gain);
  }
  // Every policy loses the same share, so that their gains can still be compared.
  const double lost = 1 - std::max(0.0, least) / winner.gain_on_log;
  for (Finalist& finalist : selection.finalists) {
    const double loss = lost * std::max(0.0, finalist.gain);
    finalist.gain -= loss;
    if (finalist.gain_interval) finalist.gain_interval->low -= loss;
  }
  return absl::OkStatus();
}

}  // namespace matcher
