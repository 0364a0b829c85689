// Vector kernels that bound dot products from codes of 4, 6 and 8 bits, with the instruction set
// chosen at run time. The bounds may differ between instruction sets; they only decide who is
// scored exactly.
//
// A vector is scale x (codes + residuals). For an agent (s, c, e) and a query (t, p, f), with
// y = p + f, and for any K, Cauchy-Schwarz gives
//
//   product / (s t) = p.c + y.e + f.c <= p.c + hypot(|y|, K |f|) x hypot(|e|, |c| / K).
//
// The last two factors are the query's and the agent's weights. An agent's scale may be negative,
// and then so is its weight.
#pragma once

#include <cstddef>
#include <cstdint>

namespace matcher::internal {

// Coarse codes lie in tiles of kRowAgents agents. Each row of a tile has a word for every agent,
// and the last holds their terms: a scale and a weight, in 16 bits each.
enum Packing : uint8_t {
  kBytes,    // A word has four 6-bit codes. Quicker than nibbles while they fit in the cache.
  kNibbles,  // A word has eight 4-bit codes: four in the low nibbles, then four in the high ones.
  kFine,     // A word has four fine codes. No pool stores these tiles; see `tile_fine`.
};
inline constexpr size_t kRowAgents = 16;
struct alignas(64) CodeRow {
  uint32_t words[kRowAgents];
};

inline constexpr size_t kMaxCoarseDimensions = 512;

// Fine codes are a byte each, agent by agent, padded to a multiple of this.
inline constexpr size_t kFineStep = 32;

// These offsets are added to an agent's codes to make them unsigned.
inline constexpr int kFineOffset = 128;
constexpr int CodeOffset(Packing packing) {
  return packing == kFine ? kFineOffset : packing == kBytes ? 32 : 8;
}
// The largest query code on instruction sets that sum in 16 bits. A sum can then hold 2 products
// with fine codes, 8 with bytes, or 32 with nibbles.
inline constexpr int kQueryRange = 64;

// How many queries share one pass over the tiles.
inline constexpr size_t kQueriesAtOnce = 4;
inline constexpr size_t kRefinedAtOnce = 8;
inline constexpr size_t kSpareRows = 2;

constexpr size_t CodeRows(size_t dimensions, Packing packing) {
  return packing == kNibbles ? (dimensions + 7) / 8 : (dimensions + 3) / 4;
}
constexpr size_t FineBytes(size_t dimensions) {
  return (dimensions + kFineStep - 1) / kFineStep * kFineStep;
}

struct TileRun {
  CodeRow* rows = nullptr;
  size_t count = 0;
  Packing packing = kBytes;
};

struct CodedQuery {
  const int8_t* codes = nullptr;
  size_t dimensions = 0;
  int32_t code_sum = 0;
  float weights[3] = {};  // By packing.
  double scale = 0;
};

// A query coded so that the kernel can multiply each byte of two nibbles without splitting it, and
// has to unpack only the low nibbles. A byte is 16 times its high nibble plus its low one, so the
// codes `high` and `low` represent the two coordinates 16 x high and high + kLowFactor x low.
struct ScreenQuery {
  static constexpr int kLowFactor = 9;
  static constexpr size_t kRowsPerSum = 8;
  static constexpr size_t kMaxRows = CodeRows(kMaxCoarseDimensions, kNibbles);
  // The products of a pair of bytes over kRowsPerSum rows fit in 16 bits, provided that 128 is
  // subtracted from each byte and the absolute values of their high codes sum to at most this.
  static constexpr int kMaxHighSum = 255;

  int8_t codes[kMaxRows][8];                  // Four low ones, then four high ones.
  int16_t starts[kMaxRows / kRowsPerSum][2];  // -128 times those high codes, for each pair.
  size_t rows;
  int32_t offset;  // Added to each sum to cancel the rest of the codes' offset.
  float weight;
  float unit;  // This query's scale divided by the CodedQuery's.
};

// A key is an upper bound on an agent's rank, in units of the query's scale. These kernels write
// the keys that the agents would have without prices, to arrays that are aligned like a row.
struct DotKernels {
  const char* instruction_set;
  int query_range;
  void (*bound)(const CodedQuery& query, const TileRun& tiles, float* keys);
  // For kQueriesAtOnce queries, whose keys start `apart` from each other.
  void (*bound_many)(const CodedQuery* queries, const TileRun& tiles, float* keys, size_t apart);
  // Rearranges the fine codes and terms of `count` tiles of agents into tiles for `bound_many`.
  // `tiles` needs room for kSpareRows extra rows. Null on instruction sets where coarse codes are
  // quicker to multiply.
  void (*tile_fine)(const uint8_t* codes, const uint32_t* terms, size_t count, size_t dimensions,
                    CodeRow* tiles);
  // As `bound`, for nibbles. Null where it would be no quicker.
  void (*screen)(const ScreenQuery& query, const TileRun& tiles, float* keys);
  // As `screen`, for a long run that is not in the cache. Null except with AVX2.
  void (*screen_far)(const ScreenQuery& query, const TileRun& tiles, float* keys);
  // Computes keys from the fine codes and terms of `count` agents. `count` must be a multiple of
  // kRefinedAtOnce.
  void (*refine)(const CodedQuery& query, const uint8_t* const* codes, const uint32_t* terms,
                 size_t count, float* keys);
};

const DotKernels& ChooseDotKernels();
// Whether `screen_far` is faster on this CPU. It halves the time of a scan on AMD's Zen 2, but
// doubles it on Zen 5.
bool ReadsStreamsFaster();

}  // namespace matcher::internal
