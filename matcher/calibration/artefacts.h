// Gains that replay finds, but that come from how the log was made and not from the market.
#pragma once

#include <vector>

#include "matcher/calibration/reconstruction.h"
#include "matcher/calibration/selection.h"
#include "matcher/calibration/tuning/misfit.h"

namespace matcher {

// Says why the gain of `winner` cannot be promised, if it cannot: it needs a patience that nothing
// shows, or only one kind of tuned policy finds it. `unlimited` is the selection without the user's
// limits, and `support` is the market's. Coarse times make no artefact, because every replay has
// them jittered.
std::vector<Misfit> FindArtefacts(const Reconstruction& market, const Limits& support,
                                  const Selection& unlimited, const Finalist& winner,
                                  const CalibrationOptions& options);

}  // namespace matcher
