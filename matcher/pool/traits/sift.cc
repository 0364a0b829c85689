#include <algorithm>
#include <cstring>
#include <span>

#include "matcher/pool/instruction_sets.h"
#include "matcher/pool/traits/traits.h"

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "matcher/pool/traits/sift.cc"
#include "hwy/foreach_target.h"
#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace matcher::internal::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

template <Demands::Kind kKind>
HWY_INLINE void DropFailing(const int32_t* row, const Demands::Test& test, size_t groups,
                            uint16_t* passing) {
  const hn::CappedTag<int32_t, kSiftLanes> d;
  const auto operand = hn::Set(d, test.operand);
  [[maybe_unused]] const auto most = hn::Set(d, test.most);
#pragma GCC unroll 4
  for (size_t group = 0; group < groups; ++group, row += kSiftLanes) {
    unsigned failing = 0;
#pragma GCC unroll 4
    for (size_t lane = 0; lane < kSiftLanes; lane += hn::Lanes(d)) {
      const auto values = hn::LoadU(d, row + lane);
      uint8_t bits[8] = {};
      if constexpr (kKind == Demands::Kind::kAnyBit) {
        hn::StoreMaskBits(d, hn::Eq(hn::And(values, operand), hn::Zero(d)), bits);
      } else if constexpr (kKind == Demands::Kind::kAllBits) {
        hn::StoreMaskBits(d, hn::Not(hn::Eq(hn::And(values, operand), operand)), bits);
      } else if constexpr (kKind == Demands::Kind::kBetween) {
        hn::StoreMaskBits(d, hn::Or(hn::Lt(values, operand), hn::Gt(values, most)), bits);
      } else {
        hn::StoreMaskBits(d, hn::Lt(values, operand), bits);
      }
      uint16_t word;
      std::memcpy(&word, bits, sizeof word);
      failing |= unsigned{hn::Lanes(d) > 8 ? word : uint16_t{bits[0]}} << lane;
    }
    passing[group] &= ~failing;
  }
}

void SiftRows(const Demands& demands, const int32_t* rows, size_t row_count, size_t stride,
              size_t groups, uint16_t* passing) {
  using Kind = Demands::Kind;
  std::fill_n(passing, groups, UINT16_MAX);
  for (const Demands::Test& test : std::span(demands.tests).first(demands.count)) {
    if (test.column >= row_count) {
      if (!test.blank_passes) std::fill_n(passing, groups, 0);
      continue;
    }
    const int32_t* row = rows + test.column * stride;
    if (test.kind == Kind::kAnyBit) {
      DropFailing<Kind::kAnyBit>(row, test, groups, passing);
    } else if (test.kind == Kind::kAllBits) {
      DropFailing<Kind::kAllBits>(row, test, groups, passing);
    } else if (test.kind == Kind::kBetween) {
      DropFailing<Kind::kBetween>(row, test, groups, passing);
    } else {
      DropFailing<Kind::kAtLeast>(row, test, groups, passing);
    }
  }
}

}  // namespace matcher::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace matcher::internal {

HWY_EXPORT(SiftRows);

void Sift(const Demands& demands, const int32_t* rows, size_t row_count, size_t stride,
          size_t groups, uint16_t* passing) {
  HWY_DYNAMIC_DISPATCH(SiftRows)(demands, rows, row_count, stride, groups, passing);
}

}  // namespace matcher::internal
#endif
