#include "matcher/pool/dot/keys.h"

#include <algorithm>
#include <bit>
#include <cfloat>
#include <cmath>

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "matcher/pool/dot/keys.cc"
#include "hwy/foreach_target.h"
#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace matcher::internal::HWY_NAMESPACE {
namespace {
namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::CappedTag<float, kRowAgents>;
using FloatVector = hn::Vec<Floats>;

HWY_INLINE float Largest(FloatVector v) { return hn::GetLane(hn::MaxOfLanes(Floats(), v)); }

// The product is exact, and each later step keeps order, so rounding needs no allowance.
void Charge(const double* prices, double scale, double min_utility, std::span<float> keys) {
  const hn::CappedTag<double, kRowAgents> d;
  const hn::Rebind<float, decltype(d)> narrow;
  const auto inverse = hn::Set(d, 1 / scale);
  for (size_t i = 0; i < keys.size(); i += hn::Lanes(d)) {
    const auto utility = hn::Mul(hn::PromoteTo(d, hn::Load(narrow, &keys[i])), hn::Set(d, scale));
    const auto rank = hn::Mul(hn::Sub(utility, hn::LoadU(d, prices + i)), inverse);
    const auto key = hn::Min(hn::Max(rank, hn::Set(d, -FLT_MAX)), hn::Set(d, FLT_MAX));
    const auto useful = hn::Gt(utility, hn::Set(d, min_utility));
    hn::Store(hn::DemoteTo(narrow, hn::IfThenElse(useful, key, hn::Set(d, -INFINITY))), narrow,
              &keys[i]);
  }
}

// Each lane's largest key in a group's four rows.
HWY_INLINE FloatVector GroupMax(const float* keys) {
  const Floats d;
  return hn::Max(hn::Max(hn::Load(d, keys), hn::Load(d, keys + kRowAgents)),
                 hn::Max(hn::Load(d, keys + 2 * kRowAgents), hn::Load(d, keys + 3 * kRowAgents)));
}

// The guess is the wanted-th largest of the lanes' maxima.
KeySummary Summarize(std::span<const float> keys, size_t wanted, float* peaks) {
  const Floats d;
  const FloatVector lowest = hn::Set(d, -INFINITY);
  alignas(CodeRow) float maxima[kRowAgents];
  FloatVector best = lowest;
  for (size_t lane = 0; lane < kRowAgents; lane += hn::Lanes(d)) {
    FloatVector most = lowest;
    for (size_t group = 0; group < keys.size() / kKeyGroup; ++group) {
      const FloatVector peak = GroupMax(&keys[group * kKeyGroup + lane]);
      hn::Store(peak, d, peaks + group * kRowAgents + lane);
      most = hn::Max(most, peak);
    }
    hn::Store(most, d, maxima + lane);
    best = hn::Max(best, most);
  }
  if (wanted == 1) return {Largest(best), Largest(best)};
  const FloatVector enough = hn::Set(d, static_cast<float>(std::min(wanted, kRowAgents)));
  FloatVector guess = lowest;
  for (size_t lane = 0; lane < kRowAgents; lane += hn::Lanes(d)) {
    const FloatVector own = hn::Load(d, maxima + lane);
    FloatVector reaching = hn::Zero(d);
    for (float other : maxima)
      reaching =
          hn::Add(reaching, hn::IfThenElseZero(hn::Ge(hn::Set(d, other), own), hn::Set(d, 1)));
    guess = hn::Max(guess, hn::IfThenElse(hn::Ge(reaching, enough), own, lowest));
  }
  return {Largest(best), Largest(guess)};
}

size_t Select(std::span<const float> keys, const float* peaks, float low, float high,
              uint16_t* places) {
  const Floats d;
  // Which groups have a key is hard to predict, so they are listed without branching.
  uint16_t groups[kMaxKeys / kKeyGroup];
  size_t group_count = 0;
  for (size_t first = 0; first < keys.size(); first += kKeyGroup, peaks += kRowAgents) {
    FloatVector most = hn::Load(d, peaks);
    for (size_t lane = hn::Lanes(d); lane < kRowAgents; lane += hn::Lanes(d))
      most = hn::Max(most, hn::Load(d, peaks + lane));
    groups[group_count] = static_cast<uint16_t>(first);
    group_count += !hn::AllFalse(d, hn::Ge(most, hn::Set(d, low)));
  }
  size_t count = 0;
  for (size_t first : std::span(groups, group_count)) {
    uint64_t chosen = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < kKeyGroup; i += hn::Lanes(d)) {
      const FloatVector key = hn::Load(d, &keys[first + i]);
      uint8_t bits[8] = {};
      hn::StoreMaskBits(d, hn::And(hn::Ge(key, hn::Set(d, low)), hn::Le(key, hn::Set(d, high))),
                        bits);
      chosen |= (bits[0] | uint64_t{bits[1]} << 8) << i;
    }
    // Likewise, the first two places are written whether or not there are any.
    for (int i = 0; i < 2; ++i, chosen &= chosen - 1) {
      places[count] = static_cast<uint16_t>(first + std::countr_zero(chosen));
      count += chosen != 0;
    }
    for (; chosen != 0; chosen &= chosen - 1)
      places[count++] = static_cast<uint16_t>(first + std::countr_zero(chosen));
  }
  return count;
}

const KeyKernels* Kernels() {
  static const KeyKernels kernels{Charge, Summarize, Select};
  return &kernels;
}

}  // namespace
}  // namespace matcher::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace matcher::internal {

HWY_EXPORT(Kernels);

const KeyKernels& ChooseKeyKernels() { return *HWY_DYNAMIC_DISPATCH(Kernels)(); }

}  // namespace matcher::internal
#endif
