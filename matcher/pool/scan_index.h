// Indexes that scan the whole pool with the vector kernels.
#pragma once

#include <cstddef>
#include <memory>

#include "matcher/config.h"
#include "matcher/pool/index.h"

namespace matcher::internal {

std::unique_ptr<Index> MakeSurplusIndex(const SurplusUtility& utility, Shape shape);

}  // namespace matcher::internal
