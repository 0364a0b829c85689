#include "matcher/pool/dot/quantize.h"

#include <algorithm>
#include <bit>
#include <cstring>

#include "matcher/pool/dot/kernels.h"
#include "matcher/pool/instruction_sets.h"

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "matcher/pool/dot/quantize.cc"
#include "hwy/foreach_target.h"
#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace matcher::internal::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::CappedTag<float, kRowAgents>;
using Ints = hn::RebindToSigned<Floats>;
using FloatVector = hn::Vec<Floats>;
using IntVector = hn::Vec<Ints>;

// Within these limits no key underflows, or overflows downwards.
constexpr float kMinScale = 0x1p-100F;
constexpr float kMaxScale = 0x1p100F;

HWY_INLINE float Total(FloatVector v) { return hn::GetLane(hn::SumOfLanes(Floats(), v)); }
HWY_INLINE float Largest(FloatVector v) { return hn::GetLane(hn::MaxOfLanes(Floats(), v)); }

template <bool kTight>
HWY_INLINE Quantized Code(std::span<const float> vector, int range, int8_t* codes) {
  const Floats d;
  const size_t whole_rows = vector.size() / kRowAgents * kRowAgents;
  const size_t padded = hwy::RoundUpTo(vector.size(), kRowAgents);
  float tail[kRowAgents] = {};
  if (padded > whole_rows) std::copy(vector.begin() + whole_rows, vector.end(), tail);
  const auto address = [&](size_t i) {
    return i < whole_rows ? &vector[i] : &tail[i - whole_rows];
  };

  FloatVector above = hn::Zero(d), below = above;
  for (size_t i = 0; i < padded; i += hn::Lanes(d)) {
    above = hn::Max(above, hn::LoadU(d, address(i)));
    below = hn::Max(below, hn::Neg(hn::LoadU(d, address(i))));
  }
  const auto high = static_cast<float>(range);
  const float low = kTight ? high + 1 : high;
  float least_scale = Largest(hn::Max(above, below)) / high;
  bool turned = false;
  if constexpr (kTight) {
    const float top = Largest(above), bottom = Largest(below);
    turned = top > bottom;
    least_scale =
        std::max(std::max(top, bottom) / (low + 0.5F), std::min(top, bottom) / (high + 0.5F));
  }
  // A vector that needs a scale outside the limits gets poor codes. Its residuals record that, so
  // the bounds still hold.
  const uint32_t size = std::bit_cast<uint32_t>(std::clamp(least_scale, kMinScale, kMaxScale));
  const auto scale = std::bit_cast<float>(UpperHalf(size) << 16 | uint32_t{turned} << 31);

  const FloatVector inverse = hn::Set(d, 1 / scale);
  FloatVector sum = hn::Zero(d), wholes = sum, squares = sum, residuals = sum;
  for (size_t i = 0; i < padded; i += hn::Lanes(d)) {
    const FloatVector whole = hn::Mul(hn::LoadU(d, address(i)), inverse);
    const IntVector rounded =
        hn::NearestInt(hn::Min(hn::Max(whole, hn::Set(d, -low)), hn::Set(d, high)));
    const hn::Rebind<int8_t, Ints> bytes;
    hn::StoreU(hn::DemoteTo(bytes, rounded), bytes, codes + i);
    const FloatVector code = hn::ConvertTo(d, rounded);
    const FloatVector residual = hn::Sub(whole, code);
    sum = hn::Add(sum, code);
    wholes = hn::MulAdd(whole, whole, wholes);
    squares = hn::MulAdd(code, code, squares);
    residuals = hn::MulAdd(residual, residual, residuals);
  }
  if (padded % kFineStep != 0) std::memset(codes + padded, 0, kFineStep - kRowAgents);
  return {scale, static_cast<int32_t>(Total(sum)), Total(wholes), Total(squares), Total(residuals)};
}

Quantized CodeEvenly(std::span<const float> vector, int range, int8_t* codes) {
  return Code<false>(vector, range, codes);
}
Quantized CodeTightly(std::span<const float> vector, int range, int8_t* codes) {
  return Code<true>(vector, range, codes);
}

}  // namespace
}  // namespace matcher::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace matcher::internal {

HWY_EXPORT(CodeEvenly);
HWY_EXPORT(CodeTightly);

Quantized Quantize(std::span<const float> vector, int range, int8_t* codes) {
  return HWY_DYNAMIC_DISPATCH(CodeEvenly)(vector, range, codes);
}
Quantized QuantizeTightly(std::span<const float> vector, int range, int8_t* codes) {
  return HWY_DYNAMIC_DISPATCH(CodeTightly)(vector, range, codes);
}

}  // namespace matcher::internal
#endif
