#include "matcher/pool/dot/kernels.h"

#include <algorithm>
#include <bit>
#include <cstring>

// Highway compiles this file once for each instruction set. AVX3_DL is the one with VNNI.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "matcher/pool/dot/kernels.cc"
#include "hwy/foreach_target.h"
#include "hwy/highway.h"

#if HWY_TARGET == HWY_AVX3_DL
// Highway checks the CPU for this feature, but does not enable it in the compiler.
HWY_PUSH_ATTRIBUTES(HWY_TARGET_STR ",avx512vnni")
#else
HWY_BEFORE_NAMESPACE();
#endif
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

// AddProducts adds to each lane the four products of its unsigned `codes` and signed `query` bytes.
#if HWY_TARGET == HWY_AVX3_DL
int QueryRange(std::span<const float>) { return 127; }
HWY_INLINE IntVector AddProducts(IntVector sum, IntVector codes, IntVector query) {
  return {_mm512_dpbusd_epi32(sum.raw, codes.raw, query.raw)};
}
#elif HWY_TARGET == HWY_AVX3
// Two products are added in 16 bits, and 2 x 255 x 64 is the most that fits.
int QueryRange(std::span<const float>) { return 64; }
HWY_INLINE IntVector AddProducts(IntVector sum, IntVector codes, IntVector query) {
  const __m512i pairs = _mm512_maddubs_epi16(codes.raw, query.raw);
  return hn::Add(sum, IntVector{_mm512_madd_epi16(pairs, _mm512_set1_epi16(1))});
}
#elif HWY_TARGET == HWY_AVX2
// Widening costs as much as multiplying, so four rows are added in 16 bits first. Those eight codes
// of the query must sum to at most 128 in each sign, and rounding adds up to 4.
int QueryRange(std::span<const float> query) {
  constexpr int kAlwaysSafe = 128 / 8;
  const hn::Full128<float> d;
  auto largest = hn::Zero(d), heaviest = largest;
  float tail[kRowAgents] = {};
  const size_t whole_rows = query.size() / kRowAgents * kRowAgents;
  std::copy(query.begin() + whole_rows, query.end(), tail);
  for (size_t first = 0; first < query.size(); first += kRowAgents) {
    auto positive = hn::Zero(d), negative = positive;
    for (size_t i = 0; i < kRowAgents; i += 4) {
      const auto row = hn::LoadU(d, first < whole_rows ? &query[first + i] : &tail[i]);
      largest = hn::Max(largest, hn::Abs(row));
      positive = hn::Add(positive, hn::Max(row, hn::Zero(d)));
      negative = hn::Sub(negative, hn::Min(row, hn::Zero(d)));
    }
    heaviest = hn::Max(heaviest, hn::Max(hn::Add(positive, hn::Shuffle2301(positive)),
                                         hn::Add(negative, hn::Shuffle2301(negative))));
  }
  const float most = hn::GetLane(hn::MaxOfLanes(d, largest));
  // Beyond the largest scale, every code may be at the end of the range.
  if (most == 0 || most > kMaxScale) return kAlwaysSafe;
  const float share = most / hn::GetLane(hn::MaxOfLanes(d, heaviest));
  return std::max(kAlwaysSafe, static_cast<int>(124 * share));
}
// Here the sum is in two halves of 16 bits, until Widen.
HWY_INLINE IntVector AddProducts(IntVector sum, IntVector codes, IntVector query) {
  return {_mm256_add_epi16(sum.raw, _mm256_maddubs_epi16(codes.raw, query.raw))};
}
HWY_INLINE IntVector Widen(IntVector sum) {
  return {_mm256_madd_epi16(sum.raw, _mm256_set1_epi16(1))};
}
#else
int QueryRange(std::span<const float>) { return 127; }
template <int kByte = 0>
HWY_INLINE IntVector AddProducts(IntVector sum, IntVector codes, IntVector query) {
  const IntVector code = hn::And(hn::ShiftRight<8 * kByte>(codes), hn::Set(Ints(), 0xFF));
  sum = hn::Add(sum, hn::Mul(code, hn::ShiftRight<24>(hn::ShiftLeft<24 - 8 * kByte>(query))));
  if constexpr (kByte < 3) return AddProducts<kByte + 1>(sum, codes, query);
  return sum;
}
#endif

HWY_INLINE float Total(FloatVector v) { return hn::GetLane(hn::SumOfLanes(Floats(), v)); }
HWY_INLINE float Largest(FloatVector v) { return hn::GetLane(hn::MaxOfLanes(Floats(), v)); }

Quantized Quantize(std::span<const float> vector, int range, int8_t* codes) {
  const Floats d;
  const size_t whole_rows = vector.size() / kRowAgents * kRowAgents;
  const size_t padded = hwy::RoundUpTo(vector.size(), kRowAgents);
  float tail[kRowAgents] = {};
  std::copy(vector.begin() + whole_rows, vector.end(), tail);
  const auto address = [&](size_t i) {
    return i < whole_rows ? &vector[i] : &tail[i - whole_rows];
  };

  FloatVector largest = hn::Zero(d);
  for (size_t i = 0; i < padded; i += hn::Lanes(d))
    largest = hn::Max(largest, hn::Abs(hn::LoadU(d, address(i))));
  // A vector beyond the limits of the scale gets poor codes, and its residuals say so.
  const float limit = static_cast<float>(range);
  const float least_scale = std::clamp(Largest(largest) / limit, kMinScale, kMaxScale);
  const auto scale = std::bit_cast<float>(UpperHalf(std::bit_cast<uint32_t>(least_scale)) << 16);

  const FloatVector inverse = hn::Set(d, 1 / scale);
  FloatVector sum = hn::Zero(d), wholes = sum, squares = sum, residuals = sum;
  for (size_t i = 0; i < padded; i += hn::Lanes(d)) {
    const FloatVector whole = hn::Mul(hn::LoadU(d, address(i)), inverse);
    const IntVector rounded =
        hn::NearestInt(hn::Min(hn::Max(whole, hn::Set(d, -limit)), hn::Set(d, limit)));
    const hn::Rebind<int8_t, Ints> bytes;
    hn::StoreU(hn::DemoteTo(bytes, rounded), bytes, codes + i);
    const FloatVector code = hn::ConvertTo(d, rounded);
    const FloatVector residual = hn::Sub(whole, code);
    sum = hn::Add(sum, code);
    wholes = hn::MulAdd(whole, whole, wholes);
    squares = hn::MulAdd(code, code, squares);
    residuals = hn::MulAdd(residual, residual, residuals);
  }
  return {scale, static_cast<int32_t>(Total(sum)), Total(wholes), Total(squares), Total(residuals)};
}

HWY_INLINE IntVector LoadWords(const CodeRow& row, size_t lane) {
  return hn::Load(Ints(), reinterpret_cast<const int32_t*>(row.words) + lane);
}

HWY_INLINE IntVector QueryRow(const int8_t* query, size_t row) {
  int32_t word;
  std::memcpy(&word, query + 4 * row, sizeof word);
  return hn::Set(Ints(), word);
}

HWY_INLINE void StoreKeys(const CodedQuery& query, IntVector products, const CodeRow& last_row,
                          size_t lane, float* keys) {
  const Floats d;
  const IntVector terms = LoadWords(last_row, lane);
  const FloatVector scale = hn::BitCast(d, hn::AndNot(hn::Set(Ints(), 0xFFFF), terms));
  const FloatVector weight = hn::BitCast(d, hn::ShiftLeft<16>(terms));
  const FloatVector sum = hn::MulAdd(weight, hn::Set(d, query.weight), hn::ConvertTo(d, products));
  hn::Store(hn::Mul(scale, sum), d, keys + lane);
}

#if HWY_TARGET == HWY_AVX2
template <size_t kRowsAtOnce>
HWY_INLINE IntVector SumRows(const CodeRow* rows, const IntVector* words, size_t lane) {
  IntVector narrow = hn::Zero(Ints());
#pragma GCC unroll 4
  for (size_t i = 0; i < kRowsAtOnce; ++i)
    narrow = AddProducts(narrow, LoadWords(rows[i], lane), words[i]);
  return Widen(narrow);
}

// Each tile has two sums, for its halves.
template <size_t kTiles, size_t kRowsAtOnce>
HWY_INLINE void AddRows(const CodedQuery& query, const CodeRow* tile, size_t apart, size_t row,
                        IntVector* sums) {
  IntVector words[kRowsAtOnce];
#pragma GCC unroll 4
  for (size_t i = 0; i < kRowsAtOnce; ++i) words[i] = QueryRow(query.codes, row + i);
#pragma GCC unroll 8
  for (size_t i = 0; i < 2 * kTiles; ++i) {
    const CodeRow* rows = tile + i / 2 * apart * (query.rows + 1) + row;
    sums[i] = hn::Add(sums[i], SumRows<kRowsAtOnce>(rows, words, i % 2 * kRowAgents / 2));
  }
}

// Bounds kTiles tiles together, each `apart` tiles after the last.
template <size_t kTiles>
HWY_INLINE void BoundSpread(const CodedQuery& query, const CodeRow* tile, size_t apart,
                            float* HWY_RESTRICT keys) {
  IntVector sums[2 * kTiles];
#pragma GCC unroll 8
  for (IntVector& sum : sums) sum = hn::Set(Ints(), query.offset);
  size_t row = 0;
  for (; row + 4 <= query.rows; row += 4) AddRows<kTiles, 4>(query, tile, apart, row, sums);
  for (; row < query.rows; ++row) AddRows<kTiles, 1>(query, tile, apart, row, sums);
#pragma GCC unroll 8
  for (size_t i = 0; i < 2 * kTiles; ++i) {
    const size_t skipped = i / 2 * apart;
    StoreKeys(query, sums[i], tile[skipped * (query.rows + 1) + query.rows], i % 2 * kRowAgents / 2,
              keys + skipped * kRowAgents);
  }
}

// On Zen 2, the CPU's own prefetching of several streams beats explicit prefetches of one.
template <bool kFar>
HWY_INLINE void BoundRun(const CodedQuery& query, const CodeRow* tiles, size_t count, float* keys) {
  constexpr size_t kStreams = kFar ? 4 : 2;
  const size_t apart = count / kStreams;
  for (size_t i = 0; i < apart; ++i)
    BoundSpread<kStreams>(query, tiles + i * (query.rows + 1), apart, keys + i * kRowAgents);
  for (size_t i = apart * kStreams; i < count; ++i)
    BoundSpread<1>(query, tiles + i * (query.rows + 1), 0, keys + i * kRowAgents);
}
#else

template <bool kFar>
HWY_INLINE void Prefetch(const CodeRow* row) {
  constexpr uintptr_t kBytesAhead = 4096;
  if constexpr (kFar)
    __builtin_prefetch(
        reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(row) + kBytesAhead));
}

template <bool kFar>
HWY_INLINE IntVector AddRow(IntVector sum, const CodeRow* tile, const int8_t* query, size_t row,
                            size_t lane) {
  Prefetch<kFar>(tile + row);
  return AddProducts(sum, LoadWords(tile[row], lane), QueryRow(query, row));
}

template <bool kFar>
HWY_INLINE void BoundTile(const CodedQuery& query, const CodeRow* tile, float* HWY_RESTRICT keys) {
  for (size_t lane = 0; lane < kRowAgents; lane += hn::Lanes(Ints())) {
    IntVector a = hn::Set(Ints(), query.offset), b = hn::Zero(Ints()), c = b, e = b;
    size_t row = 0;
#pragma GCC unroll 4
    for (; row < query.rows / 4 * 4; row += 4) {
      a = AddRow<kFar>(a, tile, query.codes, row, lane);
      b = AddRow<kFar>(b, tile, query.codes, row + 1, lane);
      c = AddRow<kFar>(c, tile, query.codes, row + 2, lane);
      e = AddRow<kFar>(e, tile, query.codes, row + 3, lane);
    }
    for (; row < query.rows; ++row) a = AddRow<kFar>(a, tile, query.codes, row, lane);
    Prefetch<kFar>(tile + query.rows);
    StoreKeys(query, hn::Add(hn::Add(a, b), hn::Add(c, e)), tile[query.rows], lane, keys);
  }
}

template <bool kFar>
HWY_INLINE void BoundRun(const CodedQuery& query, const CodeRow* tile, size_t count, float* keys) {
  for (; count > 0; --count, tile += query.rows + 1, keys += kRowAgents)
    BoundTile<kFar>(query, tile, keys);
}
#endif

// kRows is the query's, or 0 for any. Knowing it keeps the query in registers.
template <bool kFar, size_t kRows>
HWY_INLINE void BoundTiles(CodedQuery query, const CodeRow* tiles, size_t count,
                           float* HWY_RESTRICT keys) {
  // A copy that the stores of keys cannot alias.
  int8_t copy[4 * kRows + 1];
  if constexpr (kRows != 0) {
    std::copy_n(query.codes, 4 * kRows, copy);
    query.codes = copy;
    query.rows = kRows;
  }
  BoundRun<kFar>(query, tiles, count, keys);
}

template <bool kFar>
void BoundCommonSizes(const CodedQuery& query, const CodeRow* tiles, size_t count, float* keys) {
  if (query.rows == 4) return BoundTiles<kFar, 4>(query, tiles, count, keys);
  if (query.rows == 16) return BoundTiles<kFar, 16>(query, tiles, count, keys);
  BoundTiles<kFar, 0>(query, tiles, count, keys);
}

void Bound(const CodedQuery& query, const CodeRow* tiles, size_t tile_count, bool far,
           float* keys) {
  if (far) return BoundCommonSizes<true>(query, tiles, tile_count, keys);
  BoundCommonSizes<false>(query, tiles, tile_count, keys);
}

const DotKernels* Kernels() {
  static const DotKernels kernels{
      HWY_TARGET == HWY_AVX3_DL ? "AVX3+VNNI" : hwy::TargetName(HWY_TARGET), QueryRange, Quantize,
      Bound};
  return &kernels;
}

}  // namespace
}  // namespace matcher::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace matcher::internal {

HWY_EXPORT(Kernels);

const DotKernels& ChooseDotKernels() { return *HWY_DYNAMIC_DISPATCH(Kernels)(); }

}  // namespace matcher::internal
#endif
