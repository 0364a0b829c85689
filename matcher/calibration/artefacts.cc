#include "matcher/calibration/artefacts.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "matcher/base/format.h"
#include "matcher/calibration/choices.h"

namespace matcher {
namespace {

// A thicker market helps every policy that waits, so a real gain shows in several kinds. Plans and
// last calls are exempt, since they alone use notice and deadlines. So is the adaptive policy,
// which alone follows a market that changes, and is fitted to nothing.
Misfit CheckOtherKinds(const Selection& selection, const Finalist& winner) {
  constexpr double kSmallGain = 0.05;
  if (winner.kind == PolicyKind::kPlan || winner.kind == PolicyKind::kLastCall ||
      winner.kind == PolicyKind::kAdaptive)
    return {};
  double others = 0;
  for (const Finalist& finalist : selection.finalists) {
    if (finalist.kind != winner.kind)
      others = std::max({others, finalist.gain, finalist.gain_on_log});
  }
  return {winner.gain / std::max(2 * others, others + kSmallGain),
          absl::StrCat("Only ", PolicyKindName(winner.kind),
                       " policies find much of a gain: no other kind finds even half as much."),
          "Are the times rounded, or stamped in bursts? Were the rows sorted, or picked, by "
          "something other than time?"};
}

}  // namespace

std::vector<Misfit> FindArtefacts(const Reconstruction& market, const Limits& support,
                                  const Selection& unlimited, const Finalist& winner,
                                  const CalibrationOptions& options) {
  std::vector<Misfit> misfits;
  for (Side side : kSides) {
    Limits of_side;
    of_side[side] = support[side];
    if (!market.lacks_patience(side) || Excess(winner.summary, of_side) == 0) continue;
    // The other side's patience gives a scale on which to try this one's.
    if (market.MeanPatience(Opposite(side)) && market.likely().evidence(side).abandoned == 0)
      continue;
    misfits.push_back(
        {kNever,
         absl::StrCat("Any gain would come from making ", Plural(side),
                      " wait longer, and the log does not show how long they will."),
         absl::StrCat("How long do ", Plural(side),
                      " wait before they give up? Pass the mean, or never, with --patience.")});
  }
  if (Misfit alone = CheckOtherKinds(unlimited, winner); options.policies.empty() && alone.fails())
    misfits.push_back(std::move(alone));
  return misfits;
}

}  // namespace matcher
