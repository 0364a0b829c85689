#pragma once

#include <cstdint>

#include "matcher/pool/geometry.h"

namespace matcher::internal {

// A point's position along Hilbert curves on the six faces of a cube, in cells of a few
// centimetres. Points with close positions are close on the sphere. Points are projected onto a
// face along an axis, so that the bounding boxes of different cells do not overlap.
uint64_t HilbertCell(const UnitVector& point);

}  // namespace matcher::internal
