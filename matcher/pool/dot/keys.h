// Vector kernels that find the largest keys, with the instruction set chosen at run time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "matcher/pool/dot/kernels.h"

namespace matcher::internal {

// Arrays of keys are aligned like a row, and their lengths are multiples of this.
inline constexpr size_t kKeyGroup = 4 * kRowAgents;
// So many are compared before any agent is scored. The more, the fewer are scored in vain.
inline constexpr size_t kMaxKeys = 12288;

struct KeyKernels {
  // Takes prices off the keys. Those that were below `least` become -infinity,
  void (*charge)(const float* prices, float inverse_scale, float least, std::span<float> keys);
  // as do those whose bit is not set here. These two take any multiple of a row.
  void (*mask)(const uint16_t* passing, std::span<float> keys);
  // Copies the rows in which a key reaches `low` to `kept`, which may be where they are or earlier.
  // Writes their numbers, which start at `first`, with room for kRowAgents more, and returns how
  // many they are.
  size_t (*keep)(std::span<const float> keys, float low, uint32_t first, float* kept,
                 uint32_t* numbers);
  // Gives a key that at least min(wanted, kRowAgents) keys reach, and seldom many more. Also writes
  // `peaks` for `select`: an aligned row for each group, with each lane's largest key.
  float (*summarize)(std::span<const float> keys, size_t wanted, float* peaks);
  // Writes the places of the keys that reach `low`, and returns their number. `places` needs room
  // for all the keys. Keys may have been lowered since `summarize`.
  size_t (*select)(std::span<const float> keys, const float* peaks, float low, uint16_t* places);
  // Writes the indexes of at most kRowAgents numbers, from the least up, or nearly.
  void (*order)(std::span<const double> numbers, uint8_t* order);
};

const KeyKernels& ChooseKeyKernels();

}  // namespace matcher::internal
