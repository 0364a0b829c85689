#pragma once

#include <cstddef>
#include <memory>

#include "matcher/pool/index.h"

namespace matcher::internal {

// Bounds every agent's rank from small codes, and scores exactly those who might reach the bar.
std::unique_ptr<Index> MakeDotIndex(size_t dimensions);

}  // namespace matcher::internal
