#include "matcher/pool/dot/codes.h"

#include <algorithm>
#include <bit>
#include <cfloat>
#include <cmath>
#include <cstring>

#include "matcher/agent.h"

namespace matcher::internal {
namespace {

constexpr size_t kMaxChunkBytes = 512 << 10;

// K squared, for the K of dot_kernels.h. The bound is tightest when K is |codes| / |residuals|.
constexpr float kBalance = 160 * 160;

// Every rounding, in the codes, the bound and the exact sum, is a share of the two weights'
// product: the sums of squares are off by at most 4,096 x 2^-24 each, and a few steps by 2^-23 of
// |query| x |agent|, which is at most K + 1 times that product. In all that is under 2^-10.
constexpr float kRoundingAllowance = 1 + 0x1p-8F;
static_assert(kMaxFeatures <= 4096);

// Outweighs all that is lost to underflow.
constexpr float kLeastWeight = 0x1p-10F;

}  // namespace

DotCodes::DotCodes(size_t dimensions)
    : tile_rows_(CodeRows(dimensions) + 1),
      full_chunk_shift_(std::countr_zero(
          std::bit_floor(std::max<size_t>(kMaxChunkBytes / sizeof(CodeRow) / tile_rows_, 1)))) {}

DotCodes::Run DotCodes::RunFrom(size_t tile) const {
  const size_t full_chunks = tile >> full_chunk_shift_;
  const Chunk& chunk =
      chunks_[full_chunks == 0 ? std::bit_width(tile) : full_chunk_shift_ + full_chunks];
  const size_t skipped = tile - chunk.first_tile;
  return {&chunk.tiles[skipped * tile_rows_], &chunk.prices[skipped * kRowAgents],
          chunk.tile_count - skipped};
}

void DotCodes::Append(std::span<const float> features, double price) {
  const size_t tile = size_ / kRowAgents;
  const size_t lane = size_ % kRowAgents;
  if (chunks_.empty() || tile == chunks_.back().first_tile + chunks_.back().tile_count) {
    const size_t count = std::clamp<size_t>(tile, 1, size_t{1} << full_chunk_shift_);
    chunks_.push_back({std::make_unique_for_overwrite<CodeRow[]>(count * tile_rows_),
                       std::make_unique_for_overwrite<double[]>(count * kRowAgents), tile, count});
  }
  const Run run = RunFrom(tile);
  if (lane == 0) {  // The kernels read whole tiles.
    std::fill_n(run.tiles, tile_rows_, CodeRow{});
    std::fill_n(run.prices, kRowAgents, 0);
  }

  int8_t codes[kMaxFeatures];
  const Quantized agent = ChooseDotKernels().quantize(features, kCodeOffset - 1, codes);
  for (size_t row = 0; row + 1 < tile_rows_; ++row) {
    uint32_t word;
    std::memcpy(&word, codes + 4 * row, sizeof word);
    run.tiles[row].words[lane] = word ^ 0x01010101U * kCodeOffset;
  }
  const float weight = std::sqrt(agent.residuals + agent.codes / kBalance) + kLeastWeight;
  run.tiles[tile_rows_ - 1].words[lane] =
      std::bit_cast<uint32_t>(agent.scale) | UpperHalf(std::bit_cast<uint32_t>(weight));
  run.prices[lane] = std::min(price, DBL_MAX);  // An infinite key less this is still a number.
  priced_count_ += price != 0;
  ++size_;
}

void DotCodes::Remove(size_t slot) {
  --size_;
  const Run to = RunFrom(slot / kRowAgents);
  const Run from = RunFrom(size_ / kRowAgents);
  const size_t to_lane = slot % kRowAgents;
  const size_t from_lane = size_ % kRowAgents;
  for (size_t row = 0; row < tile_rows_; ++row)
    to.tiles[row].words[to_lane] = from.tiles[row].words[from_lane];
  priced_count_ -= to.prices[to_lane] != 0;
  to.prices[to_lane] = from.prices[from_lane];
  // One chunk stays spare, so that a pool which hovers at a boundary does not allocate.
  if (chunks_.size() > 1 && size_ <= chunks_[chunks_.size() - 2].first_tile * kRowAgents)
    chunks_.pop_back();
}

CodedQuery CodeQuery(const DotKernels& kernels, std::span<const float> features, int8_t* codes) {
  const Quantized query = kernels.quantize(features, kernels.query_range(features), codes);
  const float weight = std::sqrt(query.whole + kBalance * query.residuals) + kLeastWeight;
  return {.codes = codes,
          .rows = CodeRows(features.size()),
          .offset = -kCodeOffset * query.code_sum,
          // A zero query's products are exactly zero.
          .weight = query.whole == 0 ? 0 : weight * kRoundingAllowance,
          .scale = query.scale};
}

}  // namespace matcher::internal
