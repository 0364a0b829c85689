#include "matcher/pool/dot/scores.h"

#include <algorithm>
#include <cstring>

#include "matcher/pool/instruction_sets.h"

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "matcher/pool/dot/scores.cc"
#include "hwy/foreach_target.h"
#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace matcher::internal::HWY_NAMESPACE {

// Highway does not guarantee a vector width, so these use the compiler's vector extensions.
#if HWY_TARGET <= HWY_AVX3
using Floats = float __attribute__((vector_size(32)));
using Doubles = double __attribute__((vector_size(64)));

// Four coordinates of one agent, and then of the fourth after it.
HWY_INLINE Floats LoadFour(const float* const* agents, size_t i) {
  return _mm256_loadu2_m128(agents[4] + i, agents[0] + i);
}
template <int... kLanes>
HWY_INLINE Floats Mix(Floats a, Floats b) {
  return __builtin_shufflevector(a, b, (kLanes + kLanes / 4 * 4)...,
                                 (kLanes + kLanes / 4 * 4 + 4)...);
}
HWY_INLINE Doubles Widen(Floats column) { return _mm512_maskz_cvtps_pd(0xFF, column); }
#else
using Floats = float __attribute__((vector_size(16)));
using Doubles = double __attribute__((vector_size(32)));

HWY_INLINE Floats LoadFour(const float* const* agents, size_t i) {
  Floats four;
  std::memcpy(&four, agents[0] + i, sizeof four);
  return four;
}
template <int... kLanes>
HWY_INLINE Floats Mix(Floats a, Floats b) {
  return __builtin_shufflevector(a, b, kLanes...);
}
#endif

constexpr size_t kGroup = sizeof(Doubles) / sizeof(double);

// Adds coordinates i to i + 3, in that order, to the sums of a group of agents.
HWY_INLINE void AddFourProducts(const double* query, const float* const* agents, size_t i,
                                Doubles& sums) {
  const Floats a = LoadFour(agents, i), b = LoadFour(agents + 1, i);
  const Floats c = LoadFour(agents + 2, i), e = LoadFour(agents + 3, i);
  const Floats ab_low = Mix<0, 4, 1, 5>(a, b), ab_high = Mix<2, 6, 3, 7>(a, b);
  const Floats ce_low = Mix<0, 4, 1, 5>(c, e), ce_high = Mix<2, 6, 3, 7>(c, e);
  const Floats columns[] = {Mix<0, 1, 4, 5>(ab_low, ce_low), Mix<2, 3, 6, 7>(ab_low, ce_low),
                            Mix<0, 1, 4, 5>(ab_high, ce_high), Mix<2, 3, 6, 7>(ab_high, ce_high)};
#pragma GCC unroll 4
  for (size_t j = 0; j < 4; ++j) {
    const Floats column = columns[j];
#if HWY_TARGET <= HWY_AVX3
    sums += Widen(column) * query[j];
#else
    sums += Doubles{column[0], column[1], column[2], column[3]} * query[j];
#endif
  }
}

// The utility is defined as the sum in doubles, in the order of the coordinates. To keep that
// order, each lane holds a different agent rather than a different coordinate.
void Score(std::span<const float> query, std::span<const float* const> agents, double* sums) {
  constexpr size_t kStep = 64;
  const size_t i = agents.size() > 1 ? query.size() / 4 * 4 : 0;
  std::fill_n(sums, kMaxSums, 0);
  for (size_t start = 0; start < i; start += kStep) {
    const size_t count = std::min(kStep, i - start);
    double wide[kStep];
    for (size_t j = 0; j < count; j += 4) {
#pragma GCC unroll 4
      for (size_t k = 0; k < 4; ++k) wide[j + k] = query[start + j + k];
    }
    for (size_t first = 0; first < agents.size(); first += kGroup) {
      const float* lanes[kGroup];
#pragma GCC unroll 8
      for (size_t j = 0; j < kGroup; ++j)
        lanes[j] = agents[std::min(first + j, agents.size() - 1)] + start;
      Doubles group;
      std::memcpy(&group, sums + first, sizeof group);
      for (size_t j = 0; j < count; j += 4) AddFourProducts(wide + j, lanes, j, group);
      std::memcpy(sums + first, &group, sizeof group);
    }
  }
  if (i == query.size()) return;
  for (size_t j = 0; j < agents.size(); ++j) {
    double sum = sums[j];
    for (size_t rest = i; rest < query.size(); ++rest) sum += double{query[rest]} * agents[j][rest];
    sums[j] = sum;
  }
}

}  // namespace matcher::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace matcher::internal {

HWY_EXPORT(Score);

void ScoreExactly(std::span<const float> query, std::span<const float* const> agents,
                  double* sums) {
  HWY_DYNAMIC_DISPATCH(Score)(query, agents, sums);
}

}  // namespace matcher::internal
#endif
