// Vector kernels over one node of a SpatialTree, or over a SiteList. Every instruction set gives
// the same bits.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "matcher/pool/geometry.h"
#include "matcher/pool/spatial/nodes.h"

namespace matcher::internal {

// A seeker, with distances measured in chords of the unit sphere.
struct Probe {
  UnitVector point{};
  double gain = 0;  // Its signed value.
  double cost = 0;
  double max_chord = 0;
  double min_utility = 0;
  bool priced = true;  // If false, prices are ignored and mates rank by utility.
};

// For each used lane of a node, a lower bound on the chord to any site in it, and an upper bound on
// that site's rank.
struct Prospects {
  uint32_t open = 0;  // A bit for each lane that may hold a mate.
  uint32_t best = 0;  // A bit for each open lane that has the highest rank.
  std::array<double, Leaf::kLanes> chords;
  std::array<double, Leaf::kLanes> ranks;
};

struct SurveyKernels {
  // These two compute a node's prospects. Only lanes whose bit is set in `lanes` can be open.
  void (*leaf)(const Leaf& leaf, uint32_t lanes, const Probe& probe, double bar, Prospects& out);
  void (*branch)(const Branch& branch, uint32_t lanes, const Probe& probe, double bar,
                 Prospects& out);
  // Closes the lanes whose rank is below `bar`, and finds the best of those that stay open.
  void (*narrow)(const Branch& branch, double bar, Prospects& prospects);
  // Returns a bit for each lane, open or not, whose rank is at least `bar`. The caller must mask
  // out unused lanes.
  uint32_t (*reaching)(const Leaf& leaf, double bar, const Prospects& prospects);

  // Gives each lane's chord and an upper bound on its rank, which is -infinity if it cannot be a
  // mate and otherwise finite or +infinity. `peaks` has a power of two times Tile::kLanes members,
  // and gets the highest rank in each of so many groups.
  void (*tiles)(std::span<const Tile> tiles, const Probe& probe, double* chords, double* ranks,
                std::span<double> peaks);
  // Lists the places of the ranks that are at least `low`, and returns how many there are. The
  // number of ranks must be a multiple of Tile::kLanes.
  size_t (*select)(std::span<const double> ranks, double low, uint16_t* places);
  // For each rank, counts those that are higher. It may read and write up to a whole tile's lanes.
  void (*count_higher)(std::span<const double> ranks, int64_t* counts);
};

const SurveyKernels& ChooseSurveyKernels();

Lows LowsOf(const Site& site);
Lows LowsOf(const Node& node);

}  // namespace matcher::internal
