// Where a log leaves patience in real doubt, the gain is stated for the less favourable case.
#pragma once

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "matcher/calibration/reconstruction.h"
#include "matcher/calibration/selection.h"

namespace matcher {

// Lowers the gains in `selection`, and adds the reasons to `assumptions`. It does so where the
// winner makes agents wait beyond the market's `support`, and where a share of `hidden_losses` of
// each side may have given up unlogged.
absl::Status StateCautiously(const Reconstruction& market, const Part& part, const Limits& support,
                             double hidden_losses, Selection& selection,
                             std::vector<std::string>& assumptions);

}  // namespace matcher
