#pragma once

#include <cstdint>

#include "matcher/pool/geometry.h"

namespace matcher::internal {

// A point's place along Hilbert curves on the six faces of a cube, in cells of a few centimetres.
// Points with close numbers are close on the sphere. A point goes straight to its face, along an
// axis, so that the bounding boxes of different cells do not overlap.
uint64_t HilbertCell(const UnitVector& point);

}  // namespace matcher::internal
