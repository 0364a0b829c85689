// Vector kernels that find the largest keys, with the instruction set chosen at run time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "matcher/pool/dot/kernels.h"

namespace matcher::internal {

// Arrays of keys are aligned like a row, and their lengths are multiples of this.
inline constexpr size_t kKeyGroup = 4 * kRowAgents;
// Up to this many keys are collected before any agent is scored. The more there are, the fewer
// agents are scored needlessly.
inline constexpr size_t kMaxKeys = 12288;

struct KeyKernels {
  // Subtracts prices from the keys. A key that was below `least` becomes -infinity.
  void (*charge)(const float* prices, float inverse_scale, float least, std::span<float> keys);
  // Sets each key whose bit in `passing` is clear to -infinity. For this and `charge`, the number
  // of keys only has to be a multiple of kRowAgents.
  void (*mask)(const uint16_t* passing, std::span<float> keys);
  // Copies each row that has a key of at least `low` to `kept`, and returns how many it copied.
  // `kept` may overlap `keys` if it starts no later. Writes those rows' numbers, counted from
  // `first`, to `numbers`, which needs room for kRowAgents extra entries.
  size_t (*keep)(std::span<const float> keys, float low, uint32_t first, float* kept,
                 uint32_t* numbers);
  // Returns a threshold that at least min(wanted, kRowAgents) keys reach, and seldom many more.
  // Also writes `peaks` for `select`: an aligned row for each group, with each lane's largest key.
  float (*summarize)(std::span<const float> keys, size_t wanted, float* peaks);
  // Writes the places of the keys that reach `low`, and returns their number. `places` needs room
  // for all the keys. Keys may have been lowered since `summarize`.
  size_t (*select)(std::span<const float> keys, const float* peaks, float low, uint16_t* places);
  // Writes the indexes of at most kRowAgents numbers in ascending order of the numbers. Nearly
  // equal numbers may be out of order.
  void (*order)(std::span<const double> numbers, uint8_t* order);
};

const KeyKernels& ChooseKeyKernels();

}  // namespace matcher::internal
