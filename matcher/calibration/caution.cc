#include "matcher/calibration/caution.h"

#include <algorithm>
#include <optional>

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
  const auto hardly_seen = [&](Side side) {
    return market.lacks_patience(side) || market.likely().evidence(side).scant();
  };
  const bool beyond =
      std::ranges::any_of(kSides, hardly_seen) && Excess(winner.summary, support) > 0;
  double least = beyond ? winner.doubt.low : winner.gain_on_log;
  if (beyond) {
    assumptions.emplace_back(
        "The adaptive policy learns the true patience live, so it may make agents wait longer than "
        "the log vouches for. Its gain is stated for the least favourable patience that was "
        "tried.");
  }
  for (Side side : kSides) {
    const std::optional<double> other = market.MeanPatience(Opposite(side));
    if (!beyond || !market.lacks_patience(side) || !other) continue;
    for (double share : {1.0, 0.1}) {
      ScenarioOptions how = part.scenario.options();
      how.patience[side] = share * *other;
      ASSIGN_OR_RETURN(const double gain, GainIf(part, how, winner.tuning()));
      least = std::min(least, gain);
    }
  }
  if (hidden_losses > 0) {
    ScenarioOptions how = part.scenario.options();
    how.hidden_losses = hidden_losses;
    ASSIGN_OR_RETURN(const double gain, GainIf(part, how, winner.tuning()));
    // The hint may be chance, so it costs at most four points or an eighth of the gain.
    const double most = std::max(0.04, winner.gain_on_log / 8);
    least = std::min(least, std::max(gain, winner.gain_on_log - most));
    assumptions.emplace_back(
        "Each side comes somewhat less often while more of it are waiting, as if the log lacked "
        "some who gave up. The stated gain allows for that.");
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
