#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "matcher/pool/dot/kernels.h"
#include "matcher/pool/dot/quantize.h"

namespace matcher::internal {

// Stores each slot's codes, terms and price in the layout that the kernels read. It grows by adding
// chunks. Only the first chunk is ever copied: it doubles until it reaches its full size. Early
// chunks pack coarse codes as bytes, and later ones as nibbles.
class DotCodes {
 public:
  // The contiguous data from one tile to the end of its chunk.
  struct Run {
    TileRun tiles;  // `tiles.rows` is valid only if has_coarse().
    uint8_t* fine_codes;
    uint32_t* fine_terms;
    float* prices;  // Rounded down, so that keys remain upper bounds.
  };

  struct Fine {
    const uint8_t* codes;
    const uint32_t* terms;
    const float* price;
  };

  explicit DotCodes(size_t dimensions);

  void Append(std::span<const float> features, double price);
  // Moves the last slot, which has these features, into `slot`.
  void Remove(size_t slot, std::span<const float> last_features);

  Run RunFrom(size_t tile) const {
    const Chunk& chunk = chunks_[ChunkOf(tile)];
    const size_t skipped = tile - ChunkStart(tile);
    const size_t agents = skipped * kRowAgents;
    const Packing packing = PackingOf(tile);
    return {
        {chunk.tiles.get() + skipped * tile_rows_[packing], chunk.tile_count - skipped, packing},
        reinterpret_cast<uint8_t*>(chunk.fine_codes.get()) + agents * fine_bytes_,
        &chunk.fine_terms[agents],
        &chunk.prices[agents]};
  }

  Fine FineOf(size_t slot) const {
    const Chunk& chunk = chunks_[ChunkOf(slot / kRowAgents)];
    const size_t place = slot - ChunkStart(slot / kRowAgents) * kRowAgents;
    return {reinterpret_cast<const uint8_t*>(chunk.fine_codes.get()) + place * fine_bytes_,
            &chunk.fine_terms[place], &chunk.prices[place]};
  }

  Packing PackingOf(size_t tile) const { return tile < byte_tiles_ ? kBytes : kNibbles; }
  size_t ChunkStart(size_t tile) const {
    return std::max(ChunkOf(tile) << full_chunk_shift_, shortfall_) - shortfall_;
  }

  // With very many dimensions, coarse codes would rule out too few to pay for their scan.
  bool has_coarse() const { return tile_rows_[kBytes] > 0; }
  // Whether the coarse codes are too many to stay in a cache.
  bool is_large() const { return coarse_bytes() > kCachedBytes; }
  size_t fine_bytes() const { return fine_bytes_; }
  bool priced() const { return priced_count_ > 0; }

 private:
  static constexpr size_t kCachedBytes = size_t{12} << 20;

  struct Chunk {
    std::unique_ptr<CodeRow[]> tiles;
    std::unique_ptr<CodeRow[]> fine_codes;
    std::unique_ptr<uint32_t[]> fine_terms;
    std::unique_ptr<float[]> prices;
    size_t tile_count;
  };

  size_t coarse_bytes() const { return size_ * tile_rows_[kNibbles] * sizeof(uint32_t); }
  size_t ChunkOf(size_t tile) const { return (tile + shortfall_) >> full_chunk_shift_; }
  Chunk NewChunk(size_t tile_count, Packing packing) const;
  void ResizeFirstChunk(size_t tile_count);
  // Writes one agent's coarse codes to its lane, and also unpacked to `codes`.
  Quantized WriteCoarse(std::span<const float> features, const TileRun& tiles, size_t lane,
                        int8_t* codes) const;

  size_t tile_rows_[2] = {};  // By packing.
  size_t fine_bytes_;
  int full_chunk_shift_;  // A full chunk has 2 to this power tiles.
  size_t byte_tiles_;     // How many tiles are packed as bytes. They end at a chunk boundary.
  size_t shortfall_;      // How many tiles smaller than a full chunk the first one stays.
  size_t size_ = 0;
  size_t priced_count_ = 0;
  std::vector<Chunk> chunks_;
};

// Writes the codes of `features` to `codes`, which the result points to.
CodedQuery CodeQuery(const DotKernels& kernels, std::span<const float> features, int8_t* codes);
// Prepares `query` for the `screen` kernels. Returns false if the features are too small or too
// large for that. There must be at most kMaxCoarseDimensions of them.
bool CodeScreenQuery(std::span<const float> features, const CodedQuery& coded, ScreenQuery& query);

}  // namespace matcher::internal
