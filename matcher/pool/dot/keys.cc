#include "matcher/pool/dot/keys.h"

#include <algorithm>
#include <bit>
#include <cfloat>
#include <cmath>

#include "matcher/pool/instruction_sets.h"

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

// The stored prices were lowered by more than the rounding error of these steps.
void Charge(const float* prices, float inverse_scale, float least, std::span<float> keys) {
  const Floats d;
  for (size_t i = 0; i < keys.size(); i += hn::Lanes(d)) {
    const FloatVector utility = hn::Load(d, &keys[i]);
    const FloatVector price =
        hn::Min(hn::Mul(hn::LoadU(d, prices + i), hn::Set(d, inverse_scale)), hn::Set(d, FLT_MAX));
    const FloatVector key = hn::Max(hn::Sub(utility, price), hn::Set(d, -FLT_MAX));
    hn::Store(hn::IfThenElse(hn::Ge(utility, hn::Set(d, least)), key, hn::Set(d, -INFINITY)), d,
              &keys[i]);
  }
}

void Mask(const uint16_t* passing, std::span<float> keys) {
  const Floats d;
  for (size_t i = 0; i < keys.size(); i += hn::Lanes(d)) {
    const unsigned word = passing[i / kRowAgents] >> i % kRowAgents;
    const uint8_t bits[8] = {static_cast<uint8_t>(word), static_cast<uint8_t>(word >> 8)};
    hn::Store(
        hn::IfThenElse(hn::LoadMaskBits(d, bits), hn::Load(d, &keys[i]), hn::Set(d, -INFINITY)), d,
        &keys[i]);
  }
}

// A branch on whether a row stays would be hard to predict. So every row's number is written, and
// the next overwrites it if the row is dropped.
size_t Keep(std::span<const float> keys, float low, uint32_t first, float* kept,
            uint32_t* numbers) {
  const Floats d;
  if (low == -INFINITY && kept == keys.data()) {
    const hn::RebindToUnsigned<Floats> words;
    for (size_t i = 0; i < keys.size() / kRowAgents; i += hn::Lanes(d))
      hn::StoreU(hn::Add(hn::Iota(words, 0), hn::Set(words, first + i)), words, numbers + i);
    return keys.size() / kRowAgents;
  }
  size_t count = 0;
  uint32_t number = first;
#pragma GCC unroll 4
  for (size_t row = 0; row < keys.size(); row += kRowAgents) {
    FloatVector most = hn::Load(d, &keys[row]);
#pragma GCC unroll 4
    for (size_t lane = hn::Lanes(d); lane < kRowAgents; lane += hn::Lanes(d))
      most = hn::Max(most, hn::Load(d, &keys[row + lane]));
    numbers[count] = number++;
    count += !hn::AllFalse(d, hn::Ge(most, hn::Set(d, low)));
  }
  for (size_t i = 0; i < count; ++i) {
    const float* const row = &keys[(numbers[i] - first) * kRowAgents];
#pragma GCC unroll 4
    for (size_t lane = 0; lane < kRowAgents; lane += hn::Lanes(d))
      hn::Store(hn::Load(d, row + lane), d, kept + i * kRowAgents + lane);
  }
  return count;
}

// Each lane's largest key in a group's four rows.
HWY_INLINE FloatVector GroupMax(const float* keys) {
  const Floats d;
  return hn::Max(hn::Max(hn::Load(d, keys), hn::Load(d, keys + kRowAgents)),
                 hn::Max(hn::Load(d, keys + 2 * kRowAgents), hn::Load(d, keys + 3 * kRowAgents)));
}

// The guess is the wanted-th largest of the lanes' maxima.
float Summarize(std::span<const float> keys, size_t wanted, float* peaks) {
  const Floats d;
  const FloatVector lowest = hn::Set(d, -INFINITY);
  alignas(CodeRow) float maxima[kRowAgents];
  FloatVector best = lowest;
  // Two vectors of a row go together where it has as many, so that AVX2 loads each line once.
  const size_t apart = hn::Lanes(d) < kRowAgents ? hn::Lanes(d) : 0;
  for (size_t lane = 0; lane < kRowAgents; lane += hn::Lanes(d) + apart) {
    FloatVector most = lowest, other_most = lowest;
    for (size_t group = 0; group < keys.size() / kKeyGroup; ++group) {
      const auto take = [&](size_t at, FloatVector so_far) HWY_ATTR {
        const FloatVector peak = GroupMax(&keys[group * kKeyGroup + at]);
        hn::Store(peak, d, peaks + group * kRowAgents + at);
        return hn::Max(so_far, peak);
      };
      most = take(lane, most);
      other_most = apart != 0 ? take(lane + apart, other_most) : most;
    }
    hn::Store(most, d, maxima + lane);
    hn::Store(other_most, d, maxima + lane + apart);
    best = hn::Max(best, hn::Max(most, other_most));
  }
  if (wanted == 1) return Largest(best);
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
  return Largest(guess);
}

// Which numbers reach `low` is hard to predict, so their places are listed almost without
// branching.
#if HWY_TARGET <= HWY_AVX3
HWY_INLINE size_t ListReaching(const float* numbers, size_t size, float low, uint16_t* places) {
  const hn::RebindToSigned<Floats> ints;
  auto next = hn::Iota(ints, 0);
  size_t count = 0;
  for (size_t i = 0; i < size; i += kRowAgents, next = hn::Add(next, hn::Set(ints, kRowAgents))) {
    const __mmask16 reaching = hn::Ge(hn::Load(Floats(), numbers + i), hn::Set(Floats(), low)).raw;
    // Uses the merging form, because on some AMD processors the zeroing form waits for the
    // register's old contents.
    const __m512i listed = _mm512_mask_compress_epi32(next.raw, reaching, next.raw);
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(places + count),
                        _mm512_maskz_cvtepi32_epi16(0xFFFF, listed));
    count += std::popcount(reaching);
  }
  return count;
}
#else
HWY_INLINE size_t ListReaching(const float* numbers, size_t size, float low, uint16_t* places) {
  const Floats d;
  size_t count = 0;
  for (size_t first = 0; first < size; first += 64) {
    uint64_t reaching = 0;
    const size_t some = std::min<size_t>(64, size - first);
#pragma GCC unroll 8
    for (size_t i = 0; i < some; i += hn::Lanes(d)) {
      uint8_t bits[8] = {};
      hn::StoreMaskBits(d, hn::Ge(hn::Load(d, numbers + first + i), hn::Set(d, low)), bits);
      reaching |= (bits[0] | uint64_t{bits[1]} << 8) << i;
    }
    do {
#pragma GCC unroll 4
      for (int i = 0; i < 4; ++i, reaching &= reaching - 1) {
        places[count] = static_cast<uint16_t>(first + std::countr_zero(reaching));
        count += reaching != 0;
      }
    } while (reaching != 0);
  }
  return count;
}
#endif

size_t Select(std::span<const float> keys, const float* peaks, float low, uint16_t* places) {
  uint16_t tall[kMaxKeys / 4 + kRowAgents];
  const size_t tall_count = ListReaching(peaks, keys.size() / 4, low, tall);
  size_t count = 0;
  for (const size_t peak : std::span(tall, tall_count)) {
    const size_t first = peak / kRowAgents * kKeyGroup + peak % kRowAgents;
#pragma GCC unroll 4
    for (size_t place = first, i = 0; i < 4; ++i, place += kRowAgents) {
      places[count] = static_cast<uint16_t>(place);
      count += keys[place] >= low;
    }
  }
  return count;
}

// A number's position is the count of smaller numbers. Its lowest bits are replaced by its index,
// to break ties.
void Order(std::span<const double> numbers, uint8_t* order) {
  const hn::RebindToSigned<Floats> ints;
  alignas(CodeRow) int32_t codes[kRowAgents] = {};
  alignas(CodeRow) int32_t places[kRowAgents];
  for (size_t i = 0; i < numbers.size(); ++i) {
    const auto bits = static_cast<int32_t>(std::bit_cast<uint64_t>(numbers[i]) >> 32);
    codes[i] = ((bits ^ (bits >> 31 & INT32_MAX)) & -int32_t{kRowAgents}) | static_cast<int32_t>(i);
  }
  for (size_t lane = 0; lane < numbers.size(); lane += hn::Lanes(ints)) {
    const auto own = hn::Load(ints, codes + lane);
    auto below = hn::Zero(ints);
    for (size_t i = 0; i < numbers.size(); ++i)
      below = hn::Sub(below, hn::VecFromMask(ints, hn::Lt(hn::Set(ints, codes[i]), own)));
    hn::Store(below, ints, places + lane);
  }
  for (size_t i = 0; i < numbers.size(); ++i) order[places[i]] = static_cast<uint8_t>(i);
}

const KeyKernels* Kernels() {
  static const KeyKernels kernels{Charge, Mask, Keep, Summarize, Select, Order};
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
