// The index for `surplus` over features. It scans the whole pool with the vector kernels.
#pragma once

#include <cstddef>
#include <memory>

#include "matcher/config.h"
#include "matcher/pool/index.h"

namespace matcher::internal {

std::unique_ptr<Index> MakeScanIndex(const SurplusUtility& utility, size_t dimensions);

}  // namespace matcher::internal
