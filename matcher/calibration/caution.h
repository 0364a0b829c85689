// Where a log leaves patience in real doubt, the gain is stated for the less favourable case.
#pragma once

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "matcher/calibration/reconstruction.h"
#include "matcher/calibration/selection.h"

namespace matcher {

// Lowers the gains in `selection`, and adds the reasons to `assumptions`. It does so where the
// winner makes agents wait beyond the market's `support`, and where agents may give up
// `hidden_losses` times as readily as the log shows.
absl::Status StateCautiously(const Reconstruction& market, const Part& part, const Limits& support,
                             double hidden_losses, Selection& selection,
                             std::vector<std::string>& assumptions);

}  // namespace matcher
