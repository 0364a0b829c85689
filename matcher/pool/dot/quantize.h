// Turns a vector into small integers and a scale, with the instruction set chosen at run time.
#pragma once

#include <cstdint>
#include <span>

namespace matcher::internal {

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

// Both write codes, and zeros up to FineBytes. The first keeps them within +-range. The second
// takes -range - 1 too, and gives that end to the side which reaches further, by its scale's sign.
Quantized Quantize(std::span<const float> vector, int range, int8_t* codes);
Quantized QuantizeTightly(std::span<const float> vector, int range, int8_t* codes);

}  // namespace matcher::internal
