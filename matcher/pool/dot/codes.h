#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "matcher/pool/dot/kernels.h"

namespace matcher::internal {

// Each slot's codes, terms and price, as the kernels read them. It grows by chunks, and copies only
// the first, which doubles until it is full. The early ones hold bytes, and the rest nibbles.
class DotCodes {
 public:
  // Neighbours in memory, from the slot asked for to the end of its chunk.
  struct Run {
    TileRun tiles;  // Their rows are there only if has_coarse().
    uint8_t* fine_codes;
    uint32_t* fine_terms;
    float* prices;  // A little below the true ones.
  };

  explicit DotCodes(size_t dimensions);

  void Append(std::span<const float> features, double price);
  // Moves the last slot, which has these features, into `slot`.
  void Remove(size_t slot, std::span<const float> last_features);

  Run RunFrom(size_t tile) const {
    const Chunk& chunk = chunks_[tile >> full_chunk_shift_];
    const size_t skipped = tile - ChunkStart(tile);
    const size_t agents = skipped * kRowAgents;
    const Packing packing = PackingOf(tile);
    return {
        {chunk.tiles.get() + skipped * tile_rows_[packing], chunk.tile_count - skipped, packing},
        reinterpret_cast<uint8_t*>(chunk.fine_codes.get()) + agents * fine_bytes_,
        &chunk.fine_terms[agents],
        &chunk.prices[agents]};
  }

  Packing PackingOf(size_t tile) const {
    return tile >> full_chunk_shift_ < byte_chunks_ ? kBytes : kNibbles;
  }
  size_t ChunkStart(size_t tile) const { return tile >> full_chunk_shift_ << full_chunk_shift_; }

  // With very many dimensions, coarse codes would rule out too few to pay for their scan.
  bool has_coarse() const { return tile_rows_[kBytes] > 0; }
  size_t fine_bytes() const { return fine_bytes_; }
  bool priced() const { return priced_count_ > 0; }

 private:
  struct Chunk {
    std::unique_ptr<CodeRow[]> tiles;
    std::unique_ptr<CodeRow[]> fine_codes;
    std::unique_ptr<uint32_t[]> fine_terms;
    std::unique_ptr<float[]> prices;
    size_t tile_count;
  };

  Chunk NewChunk(size_t tile_count, Packing packing) const;
  void ResizeFirstChunk(size_t tile_count);
  // Leaves the codes in `codes` too.
  Quantized WriteCoarse(std::span<const float> features, const TileRun& tiles, size_t lane,
                        int8_t* codes) const;

  size_t tile_rows_[2] = {};  // By packing.
  size_t fine_bytes_;
  int full_chunk_shift_;  // A full chunk has 2 to this power tiles.
  size_t byte_chunks_;
  size_t size_ = 0;
  size_t priced_count_ = 0;
  std::vector<Chunk> chunks_;
};

// Writes the codes of `features` to `codes`, which the result points to.
CodedQuery CodeQuery(const DotKernels& kernels, std::span<const float> features, int8_t* codes);
// False if the features are too small or too large to screen by. They must have coarse codes.
bool CodeScreenQuery(std::span<const float> features, ScreenQuery& query);

}  // namespace matcher::internal
