#include "matcher/pool/dot/scores.h"

#include <algorithm>
#include <cstring>

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "matcher/pool/dot/scores.cc"
#include "hwy/foreach_target.h"
#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace matcher::internal::HWY_NAMESPACE {

// Highway cannot promise four doubles, so these are the compiler's own vectors.
using FourFloats = float __attribute__((vector_size(16)));
using FourDoubles = double __attribute__((vector_size(32)));

// Adds coordinates i to i + 3, in that order, to the sums of four agents.
HWY_INLINE void AddFourProducts(const float* query, const float* const* agents, size_t i,
                                FourDoubles& sums) {
  FourFloats a, b, c, e;
  std::memcpy(&a, agents[0] + i, sizeof a);
  std::memcpy(&b, agents[1] + i, sizeof b);
  std::memcpy(&c, agents[2] + i, sizeof c);
  std::memcpy(&e, agents[3] + i, sizeof e);
  const FourFloats ab_low = __builtin_shufflevector(a, b, 0, 4, 1, 5);
  const FourFloats ab_high = __builtin_shufflevector(a, b, 2, 6, 3, 7);
  const FourFloats ce_low = __builtin_shufflevector(c, e, 0, 4, 1, 5);
  const FourFloats ce_high = __builtin_shufflevector(c, e, 2, 6, 3, 7);
  const FourFloats columns[] = {__builtin_shufflevector(ab_low, ce_low, 0, 1, 4, 5),
                                __builtin_shufflevector(ab_low, ce_low, 2, 3, 6, 7),
                                __builtin_shufflevector(ab_high, ce_high, 0, 1, 4, 5),
                                __builtin_shufflevector(ab_high, ce_high, 2, 3, 6, 7)};
#pragma GCC unroll 4
  for (size_t j = 0; j < 4; ++j) {
    const FourFloats column = columns[j];
    sums += FourDoubles{column[0], column[1], column[2], column[3]} * double{query[i + j]};
  }
}

// The utility is by definition the sum in doubles, in the order of the coordinates. So the lanes
// hold agents, and not coordinates.
void Score(std::span<const float> query, std::span<const float* const> agents, double* sums) {
  size_t i = 0;
  FourDoubles first{}, second{};
  if (agents.size() > 1) {
    const float* lanes[kMaxSums];
    for (size_t j = 0; j < kMaxSums; ++j) lanes[j] = agents[std::min(j, agents.size() - 1)];
    for (; i + 4 <= query.size(); i += 4) {
      AddFourProducts(query.data(), lanes, i, first);
      if (agents.size() > 4) AddFourProducts(query.data(), lanes + 4, i, second);
    }
  }
  std::memcpy(sums, &first, sizeof first);
  std::memcpy(sums + 4, &second, sizeof second);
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
