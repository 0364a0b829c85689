#pragma once

#include <memory>

#include "matcher/utility/utility_function.h"

namespace matcher::internal {

// An exact index for any utility. It scans the pool in blocks, skips each block whose Bound cannot
// reach the shortlist, and calls Value for the compatible agents of the others.
std::unique_ptr<Index> MakeGeneralIndex(UtilityPtr utility);

}  // namespace matcher::internal
