#pragma once

#include <memory>

#include "matcher/config.h"
#include "matcher/pool/index.h"

namespace matcher::internal {

// An exact index for `surplus` over locations. Without `locations`, everyone is at one point.
std::unique_ptr<Index> MakeSpatialIndex(const SurplusUtility& utility, bool locations);

}  // namespace matcher::internal
