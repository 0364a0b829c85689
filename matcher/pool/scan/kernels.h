// The vector kernel for distances between features, with the instruction set chosen at run time.
//
// Agents are stored in tiles of kTileAgents, one row per coordinate, so each vector lane follows
// one agent through its coordinates in order. The sums are then those of a plain loop in doubles,
// bit for bit, at any vector width.
#pragma once

#include <cstddef>
#include <cstdint>

namespace matcher::internal {

inline constexpr size_t kTileAgents = 32;

// One tile's inputs and results. Arrays without a comment hold kTileAgents numbers.
struct TileScan {
  const float* rows = nullptr;    // `dimensions` rows of kTileAgents.
  const double* query = nullptr;  // `dimensions` numbers.
  size_t dimensions = 0;
  const double* prices = nullptr;
  double bar = 0;
  double* results = nullptr;
};

// How a distance d becomes a rank: (gain + values[i]) - cost x d - prices[i].
struct SurplusTerms {
  const double* values = nullptr;
  double gain = 0;
  double cost = 0;
  double max_distance = 0;
};

// Writes `results`, and returns a bit for every agent whose rank is at least `bar`.
uint32_t ScanDistances(const TileScan& scan, const SurplusTerms& terms);

}  // namespace matcher::internal
