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

// Both write the codes, padded with zeros to FineBytes. Quantize keeps them in [-range, range].
// QuantizeTightly also uses -range - 1, and chooses the scale's sign so that the coordinate of
// largest magnitude gets that longer end.
Quantized Quantize(std::span<const float> vector, int range, int8_t* codes);
Quantized QuantizeTightly(std::span<const float> vector, int range, int8_t* codes);

}  // namespace matcher::internal
