// The parts of a report that show who pays.
#pragma once

#include "cli/report/breakdown.h"
#include "matcher/page/html.h"

namespace matcher::cli {

// For the top of a report: the groups that lose much more than under greedy, or that none does.
void AddWorseOff(const Breakdown& breakdown, Page& page);

// Results by value, by hour and by the column that --by names, and the maps.
void AddSegments(const Breakdown& breakdown, Page& page);

}  // namespace matcher::cli
