#include "matcher/pool/dot/codes.h"

#include <algorithm>
#include <bit>
#include <cfloat>
#include <cmath>
#include <cstring>
#include <utility>

#include "matcher/agent.h"

namespace matcher::internal {
namespace {

constexpr size_t kMaxChunkBytes = 256 << 10;
constexpr size_t kManyDimensions = 128;
// A pool's first agents, up to this many, reuse their coarse codes as fine codes. In so small a
// pool, computing finer codes takes longer than it saves.
constexpr size_t kFewAgents = 512;

// K squared, for the K of kernels.h. The bound is tightest when that is the product of the query's
// and the agent's |codes| / |residuals|.
constexpr float kBalances[] = {60 * 60, 32 * 32, 120 * 120};  // By packing.

// Bounds are widened by this factor to cover rounding. Each rounding error, in the codes, the bound
// and the exact sum, is a fraction of the product of the two weights. The sums of squares are off
// by at most 4,096 x 2^-24 each. A few other steps are off by 2^-23 of |query| x |agent|, which is
// at most K + 1 times that product. The total is under 2^-10.
constexpr float kRoundingAllowance = 1 + 0x1p-8F;
static_assert(kMaxFeatures <= 4096);

// Added to each weight to cover errors from underflow.
constexpr float kLeastWeight = 0x1p-10F;

// How many of a pool's first agents are packed as bytes, whose bounds rule out nearly all but the
// best. Nibbles are quicker to scan but leave more agents to refine, so they pay only in a larger
// pool. That pool must be larger still with few dimensions, where nibbles save little, and with
// many, where they rule out few agents.
size_t AgentsInBytes(size_t dimensions) {
  return dimensions <= 32 ? 8192 : dimensions <= kManyDimensions ? 2048 : 16384;
}

uint32_t TermsOf(const Quantized& agent, float balance) {
  const float weight = std::sqrt(agent.residuals + agent.codes / balance) + kLeastWeight;
  const auto scale = std::bit_cast<uint32_t>(agent.scale);
  return scale | scale >> 31 << 15 | UpperHalf(std::bit_cast<uint32_t>(weight));
}

// Lowers a price enough to cover the five float roundings, each of at most 2^-24, that come between
// it and the comparison of a key.
float Lowered(double price) {
  if (price == 0) return 0;
  const double lower = std::min<double>(price, FLT_MAX) * (price > 0 ? 1 - 0x1p-21 : 1 + 0x1p-21);
  return lower < -FLT_MAX ? -INFINITY : static_cast<float>(lower - FLT_MIN);
}

// Four codes, each with `offset` added.
uint32_t WordOf(const int8_t* codes, uint32_t offset) {
  uint32_t word;
  std::memcpy(&word, codes, sizeof word);
  // In two's complement, that flips a code's sign bit and drops the bits above it.
  return (word ^ 0x01010101U * offset) & 0x01010101U * (2 * offset - 1);
}

}  // namespace

DotCodes::DotCodes(size_t dimensions)
    : fine_bytes_(FineBytes(std::max<size_t>(dimensions, 1))),
      full_chunk_shift_(
          std::countr_zero(std::bit_floor(kMaxChunkBytes / kRowAgents / fine_bytes_))),
      byte_tiles_(AgentsInBytes(dimensions) / kRowAgents),
      shortfall_(-byte_tiles_ & ((size_t{1} << full_chunk_shift_) - 1)) {
  if (dimensions > kMaxCoarseDimensions) return;
  for (const Packing packing : {kBytes, kNibbles})
    tile_rows_[packing] = CodeRows(dimensions, packing) + 1;
}

DotCodes::Chunk DotCodes::NewChunk(size_t tile_count, Packing packing) const {
  const size_t agents = tile_count * kRowAgents;
  const size_t rows = tile_count * tile_rows_[packing];
  // Zeroing a chunk's tiles up front gives them adjacent pages of memory, which are quicker to
  // scan. A small pool skips this, because it might never use those pages.
  return {coarse_bytes() > kCachedBytes / 3 ? std::make_unique<CodeRow[]>(rows)
                                            : std::make_unique_for_overwrite<CodeRow[]>(rows),
          std::make_unique_for_overwrite<CodeRow[]>(agents * fine_bytes_ / sizeof(CodeRow)),
          std::make_unique_for_overwrite<uint32_t[]>(agents),
          std::make_unique_for_overwrite<float[]>(agents), tile_count};
}

void DotCodes::ResizeFirstChunk(size_t tile_count) {
  const Chunk old = std::exchange(chunks_[0], NewChunk(tile_count, kBytes));
  const Chunk& chunk = chunks_[0];
  const size_t tiles = (size_ + kRowAgents - 1) / kRowAgents;
  std::copy_n(old.tiles.get(), tiles * tile_rows_[kBytes], chunk.tiles.get());
  std::memcpy(chunk.fine_codes.get(), old.fine_codes.get(), tiles * kRowAgents * fine_bytes_);
  std::copy_n(old.fine_terms.get(), tiles * kRowAgents, chunk.fine_terms.get());
  std::copy_n(old.prices.get(), tiles * kRowAgents, chunk.prices.get());
}

void DotCodes::Append(std::span<const float> features, double price) {
  const size_t tile = size_ / kRowAgents;
  const size_t lane = size_ % kRowAgents;
  if (ChunkOf(tile) == chunks_.size()) {
    chunks_.push_back(NewChunk(tile == 0 ? 1 : size_t{1} << full_chunk_shift_, PackingOf(tile)));
  } else if (ChunkStart(tile) == 0 && tile == chunks_[0].tile_count) {
    ResizeFirstChunk(2 * tile);
  }
  const Run run = RunFrom(tile);
  if (lane == 0) {  // The kernels read whole tiles.
    std::fill_n(run.tiles.rows, tile_rows_[run.tiles.packing], CodeRow{});
    if (has_coarse()) std::fill_n(run.fine_codes, kRowAgents * fine_bytes_, 0);
    std::fill_n(run.fine_terms, kRowAgents, 0);
    std::fill_n(run.prices, kRowAgents, 0);
  }
  run.prices[lane] = Lowered(price);
  priced_count_ += run.prices[lane] != 0;
  ++size_;

  int8_t codes[kMaxFeatures];
  Quantized agent;
  if (has_coarse()) agent = WriteCoarse(features, run.tiles, lane, codes);
  if (features.size() > kManyDimensions || size_ > kFewAgents)
    agent = Quantize(features, kFineOffset - 1, codes);
  run.fine_terms[lane] = TermsOf(agent, kBalances[kFine]);
  const size_t bytes = FineBytes(features.size());
  for (size_t step = 0; step < bytes; step += kFineStep) {
    for (size_t i = 0; i < kFineStep; ++i)
      codes[step + i] = static_cast<int8_t>(codes[step + i] ^ kFineOffset);
  }
  std::memcpy(run.fine_codes + lane * fine_bytes_, codes, bytes);
}

Quantized DotCodes::WriteCoarse(std::span<const float> features, const TileRun& tiles, size_t lane,
                                int8_t* codes) const {
  const int offset = CodeOffset(tiles.packing);
  const size_t rows = tile_rows_[tiles.packing] - 1;
  const Quantized agent = QuantizeTightly(features, offset - 1, codes);
  tiles.rows[rows].words[lane] = TermsOf(agent, kBalances[tiles.packing]);
  for (size_t row = 0; row < rows; ++row) {
    tiles.rows[row].words[lane] =
        tiles.packing == kBytes
            ? WordOf(codes + 4 * row, offset)
            : WordOf(codes + 8 * row, offset) | WordOf(codes + 8 * row + 4, offset) << 4;
  }
  return agent;
}

void DotCodes::Remove(size_t slot, std::span<const float> last_features) {
  --size_;
  const Run to = RunFrom(slot / kRowAgents);
  const Run from = RunFrom(size_ / kRowAgents);
  const size_t to_lane = slot % kRowAgents;
  const size_t from_lane = size_ % kRowAgents;
  if (to.tiles.packing == from.tiles.packing) {
    for (size_t row = 0; row < tile_rows_[to.tiles.packing]; ++row)
      to.tiles.rows[row].words[to_lane] = from.tiles.rows[row].words[from_lane];
  } else if (has_coarse()) {
    int8_t codes[kMaxCoarseDimensions];
    WriteCoarse(last_features, to.tiles, to_lane, codes);
  }
  std::memmove(to.fine_codes + to_lane * fine_bytes_, from.fine_codes + from_lane * fine_bytes_,
               fine_bytes_);
  to.fine_terms[to_lane] = from.fine_terms[from_lane];
  priced_count_ -= to.prices[to_lane] != 0;
  to.prices[to_lane] = from.prices[from_lane];
  // One chunk stays spare, so that a pool which hovers at a boundary does not allocate.
  const size_t tiles = size_ / kRowAgents;
  if (chunks_.size() > ChunkOf(tiles) + 2 ||
      (chunks_.size() > 1 && 2 * tiles < chunks_[0].tile_count))
    chunks_.pop_back();
  if (chunks_.size() == 1 && 8 * (tiles + 1) <= chunks_[0].tile_count)
    ResizeFirstChunk(chunks_[0].tile_count / 2);
}

bool CodeScreenQuery(std::span<const float> features, const CodedQuery& coded, ScreenQuery& query) {
  using Floats = float __attribute__((vector_size(16)));
  using Ints = int32_t __attribute__((vector_size(16)));
  const auto larger = [](Floats a, Floats b) { return a > b ? a : b; };
  const auto nearest = [](Floats a) { return __builtin_convertvector(a + 128.5F, Ints) - 128; };
  const auto total = [](auto a) { return a[0] + a[1] + a[2] + a[3]; };
  constexpr size_t kPerSum = ScreenQuery::kRowsPerSum;
  constexpr float kPerHighSum = 1.0F / (ScreenQuery::kMaxHighSum - kPerSum - 1);

  query.rows = CodeRows(features.size(), kNibbles);
  Floats padded[ScreenQuery::kMaxRows][2];
  padded[query.rows - 1][0] = padded[query.rows - 1][1] = Floats{};
  std::memcpy(padded, features.data(), features.size_bytes());
  Floats steps{}, sizes{};
  for (size_t row = 0; row < query.rows; ++row) {
    const auto [below, above] = padded[row];
    sizes = (row % kPerSum == 0 ? Floats{} : sizes) + larger(above, -above);
    const Floats pairs = sizes + __builtin_shufflevector(sizes, sizes, 1, 0, 3, 2);
    const Floats largest = larger(larger(below, -below), larger(above, -above));
    steps = larger(steps, larger(pairs * kPerHighSum, largest * (1.0F / kQueryRange)));
  }
  // The quantisation step of the high codes. Rounding adds at most a half to each code.
  const float step = std::max({steps[0], steps[1], steps[2], steps[3]});
  if (!(step > 0x1p-90F && step < 0x1p90F)) return false;

  const float inverse_scale = 16 / step;
  Floats whole{}, residuals{};
  Ints highs{}, coded_sum{};
  for (size_t row = 0; row < query.rows; ++row) {
    const Floats below = padded[row][0] * inverse_scale, above = padded[row][1] * inverse_scale;
    const Ints high = nearest(above * (1.0F / 16));
    const Floats high_code = __builtin_convertvector(high, Floats);
    const Ints low = nearest((below - high_code) * (1.0F / ScreenQuery::kLowFactor));
    const Floats coded_below =
        high_code + float{ScreenQuery::kLowFactor} * __builtin_convertvector(low, Floats);
    const Floats below_left = below - coded_below, above_left = above - 16 * high_code;
    whole += below * below + above * above;
    residuals += below_left * below_left + above_left * above_left;
    coded_sum += __builtin_convertvector(coded_below, Ints);
    highs = (row % kPerSum == 0 ? Ints{} : highs) + high;
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; ++i) {
      query.codes[row][i] = static_cast<int8_t>(low[i]);
      query.codes[row][4 + i] = static_cast<int8_t>(high[i]);
    }
    query.starts[row / kPerSum][0] = static_cast<int16_t>(-128 * (highs[0] + highs[1]));
    query.starts[row / kPerSum][1] = static_cast<int16_t>(-128 * (highs[2] + highs[3]));
  }
  query.offset = -CodeOffset(kNibbles) * total(coded_sum);
  query.weight =
      std::sqrt(total(whole) + kBalances[kNibbles] * total(residuals)) * kRoundingAllowance;
  query.unit = static_cast<float>(1 / (inverse_scale * coded.scale));
  return true;
}

CodedQuery CodeQuery(const DotKernels& kernels, std::span<const float> features, int8_t* codes) {
  const Quantized query = Quantize(features, kernels.query_range, codes);
  const auto weight = [&](float balance) {
    // A zero query's products are exactly zero.
    if (query.whole == 0) return 0.0F;
    return (std::sqrt(query.whole + balance * query.residuals) + kLeastWeight) * kRoundingAllowance;
  };
  return {
      .codes = codes,
      .dimensions = features.size(),
      .code_sum = query.code_sum,
      .weights = {weight(kBalances[kBytes]), weight(kBalances[kNibbles]), weight(kBalances[kFine])},
      .scale = query.scale};
}

}  // namespace matcher::internal
