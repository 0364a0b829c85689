// The nodes of a SpatialTree. Numbers are kept in rows, with a lane for each member of the node.
#pragma once

#include <array>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "matcher/pool/traits/traits.h"

namespace matcher::internal {

// An agent. Its value is signed: added to the seeker's, it gives buyer's value - seller's value.
struct Site {
  enum Row : uint8_t { kX, kY, kZ, kValue, kPrice, kToken, kRows };
  std::array<double, kRows> numbers;
  uint32_t slot;
};

// The minimum of each quantity over a group of sites. Negated rows give the maximum. "Worth" is
// value - price, raised by a margin for rounding.
struct Lows {
  enum Row : uint8_t {
    kX,
    kY,
    kZ,
    kMinusX,
    kMinusY,
    kMinusZ,
    kMinusValue,
    kMinusWorth,
    kPrice,
    kToken,
    kRows
  };
  std::array<double, kRows> numbers;
};

// Adding this fraction of each term to a bound covers the rounding error of a rank, in whatever
// order its terms are summed.
inline constexpr double kRoundingShare = 0x1p-49;

// The tree's sort key: position along a Hilbert curve, then highest worth, then oldest. The order
// affects the speed of a search, never its result.
struct SiteKey {
  uint64_t cell = 0;
  double minus_worth = 0;
  double token = 0;

  auto operator<=>(const SiteKey&) const = default;
};

struct Branch;

struct Node {
  Branch* parent = nullptr;
  uint8_t lane = 0;  // In the parent.
  uint8_t count = 0;
  uint8_t height = 0;

  bool is_leaf() const { return height == 0; }
};

// Sites, in no order.
struct Leaf : Node {
  static constexpr size_t kLanes = 32;

  TraitRows<kLanes> traits;
  std::array<uint32_t, kLanes> slots{};
  std::array<std::array<double, kLanes>, Site::kRows> rows{};
};

// Sites of a pool that is too small for a tree, by slot. An unused lane has a value of -infinity.
struct alignas(64) Tile {
  static constexpr size_t kLanes = 8;

  std::array<std::array<double, kLanes>, Site::kRows> rows{};
};

// Children, in the order of their keys.
struct Branch : Node {
  static constexpr size_t kLanes = 16;

  // Where a child's keys begin. The first child's is not read.
  SiteKey StartOf(size_t lane) const {
    return {start_cells[lane], start_rests[lane].first, start_rests[lane].second};
  }
  void SetStart(size_t lane, const SiteKey& key) {
    start_cells[lane] = key.cell;
    start_rests[lane] = {key.minus_worth, key.token};
  }

  // The child in which `key` belongs.
  size_t LaneFor(const SiteKey& key) const {
    size_t lane = 0;
#pragma GCC unroll 16
    for (size_t next = 1; next < kLanes; ++next)
      lane += static_cast<size_t>(next < count) & static_cast<size_t>(start_cells[next] < key.cell);
    while (lane + 1 < count && start_cells[lane + 1] == key.cell && StartOf(lane + 1) <= key)
      ++lane;
    return lane;
  }

  TraitRows<kLanes> traits;  // Each child's traits, joined over its sites.
  // Stored apart from `start_rests`, because most comparisons need only the cell.
  std::array<uint64_t, kLanes> start_cells{};
  std::array<Node*, kLanes> children{};
  alignas(64) std::array<std::array<double, kLanes>, Lows::kRows> rows{};
  std::array<std::pair<double, double>, kLanes> start_rests{};
};

}  // namespace matcher::internal
