#include "matcher/pool/spatial/curve.h"

#include <array>
#include <cmath>
#include <cstddef>

namespace matcher::internal {
namespace {

constexpr int kBits = 28;  // Of each coordinate on a face.

// A lookup table that descends four levels of the curve at once. The index is an orientation (bit 0
// swaps the axes, bit 1 mirrors both) and four bits of each coordinate. The entry is the next
// orientation and eight bits of the position.
constexpr auto kSteps = [] {
  std::array<uint16_t, 1024> steps{};
  for (unsigned index = 0; index < steps.size(); ++index) {
    unsigned turn = index >> 8;
    unsigned place = 0;
    for (int bit = 3; bit >= 0; --bit) {
      const unsigned u = ((index >> (bit + ((turn & 1) != 0 ? 0 : 4))) ^ (turn >> 1)) & 1;
      const unsigned v = ((index >> (bit + ((turn & 1) != 0 ? 4 : 0))) ^ (turn >> 1)) & 1;
      place = place << 2 | ((3 * u) ^ v);
      if (v == 0) turn ^= 1 | u << 1;
    }
    steps[index] = static_cast<uint16_t>(turn << 8 | place);
  }
  return steps;
}();

}  // namespace

uint64_t HilbertCell(const UnitVector& point) {
  size_t axis = std::abs(point[1]) > std::abs(point[0]) ? 1 : 0;
  if (std::abs(point[2]) > std::abs(point[axis])) axis = 2;
  constexpr double kHalf = ((1 << kBits) - 1) / 2.0;
  const auto u = static_cast<uint32_t>(kHalf + 0.5 + kHalf * point[(axis + 1) % 3]);
  const auto v = static_cast<uint32_t>(kHalf + 0.5 + kHalf * point[(axis + 2) % 3]);
  uint64_t cell = axis + (point[axis] < 0 ? 3 : 0);
  unsigned step = 0;
  for (int shift = kBits - 4; shift >= 0; shift -= 4) {
    step = kSteps[(step & 0x300) | (u >> shift & 15) << 4 | (v >> shift & 15)];
    cell = cell << 8 | (step & 0xff);
  }
  return cell;
}

}  // namespace matcher::internal
