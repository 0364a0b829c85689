// Notices an export of trips that was cut by their ends, and so lacks the late starts of long ones.
#pragma once

#include <optional>
#include <vector>

#include "matcher/log/main_stretch.h"

namespace matcher::internal {

// Takes each trip's start and end. If they were cut by their ends, returns the times between which
// all but a hundredth of the starts and the ends are there.
std::optional<Stretch> WholeStretchIfCutByEnd(std::vector<Stretch> trips);

}  // namespace matcher::internal
