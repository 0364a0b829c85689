// Vector kernels that bound dot products from 8-bit codes, with the instruction set chosen at run
// time. The bounds may differ between instruction sets; they only decide who is scored exactly.
//
// A vector is scale x (codes + residuals). For an agent (s, c, e) and a query (t, p, f), with
// y = p + f, and for any K, Cauchy-Schwarz gives
//
//   product / (s t) = p.c + y.e + f.c <= p.c + hypot(|y|, K |f|) x hypot(|e|, |c| / K).
//
// The last two factors are the query's and the agent's weights.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace matcher::internal {

// A tile holds kRowAgents agents. Each of its rows has a word for every agent: first the codes of
// four coordinates a row, each plus kCodeOffset, and in the last row the scale and the weight.
inline constexpr size_t kRowAgents = 16;
inline constexpr int kCodeOffset = 128;
struct alignas(64) CodeRow {
  uint32_t words[kRowAgents];
};

constexpr size_t CodeRows(size_t dimensions) { return (dimensions + 3) / 4; }

// The upper half of a positive float's bits, rounded up.
constexpr uint32_t UpperHalf(uint32_t bits) { return (bits + 0xFFFF) >> 16; }

struct Quantized {
  float scale = 0;  // Its lower 16 bits are zero.
  int32_t code_sum = 0;
  // Squared lengths, in units of the scale.
  float whole = 0;
  float codes = 0;
  float residuals = 0;
};

struct CodedQuery {
  const int8_t* codes = nullptr;
  size_t rows = 0;
  int32_t offset = 0;  // Cancels kCodeOffset.
  float weight = 0;
  double scale = 0;
};

// A key is an upper bound on an agent's rank, in units of the query's scale.
struct DotKernels {
  const char* instruction_set;
  // The largest code in this query for which `bound` cannot overflow.
  int (*query_range)(std::span<const float> query);

  // Writes codes within +-range, and zeros up to a multiple of kRowAgents.
  Quantized (*quantize)(std::span<const float> vector, int range, int8_t* codes);
  // Writes the keys that the agents would have without prices. `far` is for data beyond the near
  // caches.
  void (*bound)(const CodedQuery& query, const CodeRow* tiles, size_t tile_count, bool far,
                float* keys);
};

const DotKernels& ChooseDotKernels();

}  // namespace matcher::internal
