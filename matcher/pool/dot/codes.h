#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "matcher/pool/dot/kernels.h"

namespace matcher::internal {

// Each slot's codes, scale, weight and price, in the kernels' tiles. It grows by chunks, which
// start at one tile and double up to a limit, and never copies.
class DotCodes {
 public:
  // Neighbours in memory, from the slot asked for to the end of its chunk.
  struct Run {
    CodeRow* tiles;
    double* prices;
    size_t tile_count;
  };

  explicit DotCodes(size_t dimensions);

  void Append(std::span<const float> features, double price);
  // Moves the last slot into `slot`.
  void Remove(size_t slot);

  Run RunFrom(size_t tile) const;
  bool priced() const { return priced_count_ > 0; }
  size_t bytes() const { return size_ / kRowAgents * tile_rows_ * sizeof(CodeRow); }

 private:
  struct Chunk {
    std::unique_ptr<CodeRow[]> tiles;
    std::unique_ptr<double[]> prices;
    size_t first_tile;
    size_t tile_count;
  };

  size_t tile_rows_;
  int full_chunk_shift_;  // A full chunk has 2 to this power tiles.
  size_t size_ = 0;
  size_t priced_count_ = 0;
  std::vector<Chunk> chunks_;
};

// Writes the codes of `features` to `codes`, which the result points to.
CodedQuery CodeQuery(const DotKernels& kernels, std::span<const float> features, int8_t* codes);

}  // namespace matcher::internal
