// Which index serves each utility.
#pragma once

#include <memory>

#include "matcher/pool/index.h"

namespace matcher::internal {

// The shape that `agent` would settle on as the first arrival.
Shape ShapeOf(const Utility& utility, const Agent& agent);

std::unique_ptr<Index> MakeIndex(const Utility& utility, Shape shape);

}  // namespace matcher::internal
