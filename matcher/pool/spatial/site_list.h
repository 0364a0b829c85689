#pragma once

#include <cstddef>
#include <vector>

#include "matcher/pool/shortlist.h"
#include "matcher/pool/spatial/kernels.h"
#include "matcher/pool/spatial/nodes.h"

namespace matcher::internal {

// The sites of a small pool, by slot. Measuring them all in vector lanes is quicker than walking a
// tree, above all for many mates, and a change costs almost nothing.
class SiteList {
 public:
  static constexpr size_t kMaxSites = 2048;

  size_t size() const { return size_; }
  std::vector<Site> sites() const;

  // The site's slot must be size().
  void Append(const Site& site);
  // The last site takes over `slot`.
  void Remove(size_t slot);

  // `cost` and `max_distance` are in km, and give each pair's exact utility.
  void Search(const Probe& probe, double cost, double max_distance, const Slots& slots,
              Shortlist& shortlist) const;

 private:
  double& At(size_t row, size_t slot) {
    return tiles_[slot / Tile::kLanes].rows[row][slot % Tile::kLanes];
  }
  double At(size_t row, size_t slot) const {
    return tiles_[slot / Tile::kLanes].rows[row][slot % Tile::kLanes];
  }

  std::vector<Tile> tiles_;
  size_t size_ = 0;
};

}  // namespace matcher::internal
