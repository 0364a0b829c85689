#include "matcher/pool/dot/kernels.h"

#include <algorithm>
#include <cstring>

#include "matcher/pool/instruction_sets.h"

// Highway compiles this file once for each instruction set. AVX3_DL has VNNI, and so have the later
// ones, whose numbers are lower.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "matcher/pool/dot/kernels.cc"
#include "hwy/foreach_target.h"
#include "hwy/highway.h"

#if HWY_TARGET <= HWY_AVX3_DL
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

constexpr bool kHasVnni = HWY_TARGET <= HWY_AVX3_DL;

// AddProducts adds to each lane the four products of its unsigned `codes` and signed `query` bytes.
// Widen completes a sum of at most RowsPerSum rows, which may be held in two halves of 16 bits.
[[maybe_unused]] constexpr size_t RowsPerSum(Packing packing) {
  return packing == kNibbles ? 8 : 4;
}
#if HWY_TARGET <= HWY_AVX3_DL
HWY_INLINE IntVector AddProducts(IntVector sum, IntVector codes, IntVector query) {
  return {_mm512_dpbusd_epi32(sum.raw, codes.raw, query.raw)};
}
HWY_INLINE IntVector Widen(IntVector sum, int16_t factor = 1) {
  return factor == 1 ? sum : hn::Mul(sum, hn::Set(Ints(), factor));
}
#elif HWY_TARGET == HWY_AVX3
HWY_INLINE IntVector AddProducts(IntVector sum, IntVector codes, IntVector query) {
  return {_mm512_add_epi16(sum.raw, _mm512_maddubs_epi16(codes.raw, query.raw))};
}
HWY_INLINE IntVector Widen(IntVector sum, int16_t factor = 1) {
  return {_mm512_madd_epi16(sum.raw, _mm512_set1_epi16(factor))};
}
#elif HWY_TARGET == HWY_AVX2
HWY_INLINE IntVector AddProducts(IntVector sum, IntVector codes, IntVector query) {
  __m256i total = _mm256_add_epi16(sum.raw, _mm256_maddubs_epi16(codes.raw, query.raw));
  asm("" : "+x"(total));  // GCC would put off all the additions, and run out of registers.
  return {total};
}
HWY_INLINE IntVector Widen(IntVector sum, int16_t factor = 1) {
  return {_mm256_madd_epi16(sum.raw, _mm256_set1_epi16(factor))};
}
#else
template <int kByte = 0>
HWY_INLINE IntVector AddProducts(IntVector sum, IntVector codes, IntVector query) {
  const IntVector code = hn::And(hn::ShiftRight<8 * kByte>(codes), hn::Set(Ints(), 0xFF));
  sum = hn::Add(sum, hn::Mul(code, hn::ShiftRight<24>(hn::ShiftLeft<24 - 8 * kByte>(query))));
  if constexpr (kByte < 3) return AddProducts<kByte + 1>(sum, codes, query);
  return sum;
}
#endif

HWY_INLINE IntVector LoadWords(const CodeRow& row, size_t lane) {
  return hn::Load(Ints(), reinterpret_cast<const int32_t*>(row.words) + lane);
}

HWY_INLINE IntVector QueryWord(const void* codes) {
#if HWY_TARGET == HWY_AVX2
  // Unlike the broadcast of an integer, this takes no vector unit on AMD's processors.
  float word;
  std::memcpy(&word, codes, sizeof word);
  return hn::BitCast(Ints(), hn::Set(Floats(), word));
#else
  int32_t word;
  std::memcpy(&word, codes, sizeof word);
  return hn::Set(Ints(), word);
#endif
}

template <typename Tag, typename Integers>
HWY_INLINE auto KeysOf(Tag d, Integers products, Integers terms, float query_weight) {
  const auto scale = hn::BitCast(d, hn::AndNot(hn::Set(hn::RebindToSigned<Tag>(), 0xFFFF), terms));
  const auto weight = hn::BitCast(d, hn::ShiftLeft<16>(terms));
  return hn::Mul(scale, hn::MulAdd(weight, hn::Set(d, query_weight), hn::ConvertTo(d, products)));
}

template <Packing kPacking>
constexpr size_t kHalves = kPacking == kNibbles ? 2 : 1;

template <Packing kPacking>
HWY_INLINE IntVector Unpack(IntVector words, size_t half) {
  if (kPacking != kNibbles) return words;
  return hn::And(half == 0 ? words : hn::ShiftRight<4>(words), hn::Set(Ints(), 0x0F0F0F0F));
}

// The vectors of a row that are worked on together.
constexpr size_t kParts = HWY_TARGET == HWY_AVX2 ? 2 : 1;

// A copy that the stores of keys cannot alias, so that it may stay in registers.
template <size_t kQueries>
struct Queries {
  const int8_t* codes[kQueries];
  int32_t offsets[kQueries];
  float weights[kQueries];
};

#if HWY_TARGET <= HWY_AVX2
// Lanes past the end of a tile are read from the next tile, whose terms come after `rows` rows.
HWY_INLINE IntVector LoadLanes(const CodeRow* row, size_t rows, size_t lane) {
  return LoadWords(row[lane / kRowAgents * (rows + 1)], lane % kRowAgents);
}

// These two work on kWidth vectors of lanes together.
template <Packing kPacking, size_t kRows, size_t kWidth, size_t kQueries>
HWY_INLINE void AddRows(const Queries<kQueries>& queries, const CodeRow* tile, size_t rows,
                        size_t first, size_t lane, IntVector* totals) {
  constexpr size_t kSums = kQueries * kWidth;
  IntVector sums[kSums];
#pragma GCC unroll 8
  for (IntVector& sum : sums) sum = hn::Zero(Ints());
#pragma GCC unroll 16
  for (size_t step = 0; step < kRows * kHalves<kPacking>; ++step) {
    IntVector codes[kWidth];
#pragma GCC unroll 2
    for (size_t part = 0; part < kWidth; ++part) {
      const CodeRow* row = tile + first + step / kHalves<kPacking>;
      codes[part] = Unpack<kPacking>(LoadLanes(row, rows, lane + part * hn::Lanes(Ints())),
                                     step % kHalves<kPacking>);
    }
#pragma GCC unroll 8
    for (size_t i = 0; i < kSums; ++i) {
      const int8_t* query = queries.codes[i / kWidth] + 4 * (first * kHalves<kPacking> + step);
      sums[i] = AddProducts(sums[i], codes[i % kWidth], QueryWord(query));
    }
  }
#pragma GCC unroll 8
  for (size_t i = 0; i < kSums; ++i) totals[i] = hn::Add(totals[i], Widen(sums[i]));
}

template <Packing kPacking, size_t kWidth = kParts, size_t kQueries>
HWY_INLINE void BoundLanes(const Queries<kQueries>& queries, const CodeRow* tile, size_t rows,
                           size_t lane, float* HWY_RESTRICT keys, size_t apart) {
  constexpr size_t kSums = kQueries * kWidth;
  const Ints d;
  IntVector totals[kSums];
#pragma GCC unroll 8
  for (size_t i = 0; i < kSums; ++i) totals[i] = hn::Set(d, queries.offsets[i / kWidth]);
  constexpr size_t kStep = RowsPerSum(kPacking);
#pragma GCC unroll 4
  for (size_t step = 0; step < rows / kStep; ++step)
    AddRows<kPacking, kStep, kWidth>(queries, tile, rows, step * kStep, lane, totals);
  if (rows % kStep >= 4)
    AddRows<kPacking, 4, kWidth>(queries, tile, rows, rows / kStep * kStep, lane, totals);
  if (rows % 4 >= 2) AddRows<kPacking, 2, kWidth>(queries, tile, rows, rows / 4 * 4, lane, totals);
  if (rows % 2 == 1) AddRows<kPacking, 1, kWidth>(queries, tile, rows, rows - 1, lane, totals);
#pragma GCC unroll 8
  for (size_t i = 0; i < kSums; ++i) {
    const size_t at = lane + i % kWidth * hn::Lanes(d);
    hn::Store(
        KeysOf(Floats(), totals[i], LoadLanes(tile + rows, rows, at), queries.weights[i / kWidth]),
        Floats(), keys + i / kWidth * apart + at);
  }
}
#else
// This version uses no arrays of vectors, because Arm's scalable vectors cannot be put in arrays.
template <Packing kPacking, size_t kQueries>
HWY_INLINE void BoundLanes(const Queries<kQueries>& queries, const CodeRow* tile, size_t rows,
                           size_t lane, float* HWY_RESTRICT keys, size_t apart) {
  for (size_t i = 0; i < kQueries; ++i) {
    IntVector sum = hn::Set(Ints(), queries.offsets[i]);
    for (size_t row = 0; row < rows; ++row) {
      for (size_t half = 0; half < kHalves<kPacking>; ++half) {
        sum = AddProducts(sum, Unpack<kPacking>(LoadWords(tile[row], lane), half),
                          QueryWord(queries.codes[i] + 4 * (row * kHalves<kPacking> + half)));
      }
    }
    hn::Store(KeysOf(Floats(), sum, LoadWords(tile[rows], lane), queries.weights[i]), Floats(),
              keys + i * apart + lane);
  }
}
#endif

// Far enough ahead to keep main memory busy.
HWY_INLINE void PrefetchAfter(const void* row) {
  constexpr uintptr_t kBytesAhead = 8192;
  __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(row) + kBytesAhead));
}

// kRows is the queries' number of rows, or 0 if that is known only at run time.
template <size_t kQueries, Packing kPacking, size_t kRows>
HWY_NOINLINE void BoundTiles(const CodedQuery* coded, const CodeRow* tile, size_t count,
                             float* HWY_RESTRICT keys, size_t apart) {
  const size_t rows = kRows != 0 ? kRows : CodeRows(coded->dimensions, kPacking);
  Queries<kQueries> queries;
  [[maybe_unused]] int8_t copy[kFineStep];
  for (size_t i = 0; i < kQueries; ++i) {
    queries.codes[i] = coded[i].codes;
    if constexpr (kQueries == 1 && kRows != 0 && kRows <= 4) {
      std::memcpy(copy, coded->codes, kFineStep);
      queries.codes[i] = copy;
    }
    queries.offsets[i] = -CodeOffset(kPacking) * coded[i].code_sum;
    queries.weights[i] = coded[i].weights[kPacking];
  }
#if HWY_TARGET <= HWY_AVX3
  // Two tiles share each load of a query's codes.
  for (; kQueries > 1 && count > 1; count -= 2, tile += 2 * (rows + 1), keys += 2 * kRowAgents)
    BoundLanes<kPacking, 2>(queries, tile, rows, 0, keys, apart);
#endif
  for (; count > 0; --count, tile += rows + 1, keys += kRowAgents) {
    if constexpr (kQueries == 1 && kPacking == kNibbles) {
      for (size_t row = 0; row <= rows; ++row) PrefetchAfter(tile + row);
    }
    for (size_t lane = 0; lane < kRowAgents; lane += kParts * hn::Lanes(Ints()))
      BoundLanes<kPacking>(queries, tile, rows, lane, keys, apart);
  }
}

// Specialisations for common dimensions are slow to compile, so only the widest instruction sets
// get them.
template <size_t kQueries, Packing kPacking>
void BoundPacked(const CodedQuery* queries, const TileRun& tiles, float* keys, size_t apart) {
#if HWY_TARGET <= HWY_AVX2
  constexpr size_t kLong = CodeRows(64, kPacking);
  constexpr size_t kShort = CodeRows(16, kPacking);
  const size_t rows = CodeRows(queries->dimensions, kPacking);
  if constexpr (kQueries > 1 || kPacking == kBytes) {  // A single query uses `screen` for nibbles.
    if (rows == kLong)
      return BoundTiles<kQueries, kPacking, kLong>(queries, tiles.rows, tiles.count, keys, apart);
  }
  if constexpr (kQueries == 1 && kPacking == kBytes) {
    if (rows == kShort)
      return BoundTiles<1, kPacking, kShort>(queries, tiles.rows, tiles.count, keys, apart);
  }
#endif
  BoundTiles<kQueries, kPacking, 0>(queries, tiles.rows, tiles.count, keys, apart);
}

template <size_t kQueries>
void BoundMany(const CodedQuery* queries, const TileRun& tiles, float* keys, size_t apart) {
  if constexpr (kHasVnni && kQueries > 1) {
    if (tiles.packing == kFine) return BoundPacked<kQueries, kFine>(queries, tiles, keys, apart);
  }
  if (tiles.packing == kBytes) return BoundPacked<kQueries, kBytes>(queries, tiles, keys, apart);
  BoundPacked<kQueries, kNibbles>(queries, tiles, keys, apart);
}

void Bound(const CodedQuery& query, const TileRun& tiles, float* keys) {
  BoundMany<1>(&query, tiles, keys, 0);
}

#if HWY_TARGET <= HWY_AVX3_DL
// Four words of every fourth agent, whose codes take `bytes` each.
HWY_INLINE IntVector LoadQuarters(const uint8_t* codes, size_t bytes) {
  const auto load = [&](size_t quarter) {
    return _mm_loadu_si128(reinterpret_cast<const __m128i*>(codes + 4 * quarter * bytes));
  };
  const __m512i half = _mm512_inserti32x4(_mm512_castsi128_si512(load(0)), load(1), 1);
  return {_mm512_inserti32x4(_mm512_inserti32x4(half, load(2), 2), load(3), 3)};
}

// Transposes four rows at a time. Those beyond a tile's last are overwritten.
void TileFine(const uint8_t* codes, const uint32_t* terms, size_t count, size_t dimensions,
              CodeRow* tile) {
  const Ints d;
  const size_t rows = CodeRows(dimensions, kFine);
  const size_t bytes = FineBytes(dimensions);
  for (; count > 0; --count, codes += kRowAgents * bytes, terms += kRowAgents, tile += rows + 1) {
    for (size_t row = 0; row < rows; row += 4) {
      IntVector words[4];
#pragma GCC unroll 4
      for (size_t i = 0; i < 4; ++i) {
        PrefetchAfter(codes + (row + i) * sizeof(CodeRow));
        words[i] = LoadQuarters(codes + i * bytes + 4 * row, bytes);
      }
      const IntVector pairs[] = {
          hn::InterleaveLower(d, words[0], words[2]), hn::InterleaveLower(d, words[1], words[3]),
          hn::InterleaveUpper(d, words[0], words[2]), hn::InterleaveUpper(d, words[1], words[3])};
#pragma GCC unroll 2
      for (size_t i = 0; i < 4; i += 2) {
        auto* const out = reinterpret_cast<int32_t*>(tile + row + i);
        hn::Store(hn::InterleaveLower(d, pairs[i], pairs[i + 1]), d, out);
        hn::Store(hn::InterleaveUpper(d, pairs[i], pairs[i + 1]), d, out + kRowAgents);
      }
    }
    std::memcpy(tile + rows, terms, sizeof(CodeRow));
  }
}
constexpr auto kTileFine = TileFine;
#else
constexpr std::nullptr_t kTileFine = nullptr;
#endif

#if HWY_TARGET <= HWY_AVX2
// A query's two words for each row. If it has kHeld rows, they stay in vector registers: GCC would
// hold them as scalars, and broadcast them again for every tile.
template <size_t kHeld = 0>
class ScreenWords {
 public:
  HWY_INLINE explicit ScreenWords(const ScreenQuery& query) : query_(query) {
#pragma GCC unroll 16
    for (size_t i = 0; i != 2 * kHeld; ++i) {
      auto word = QueryWord(query.codes[i / 2] + 4 * (i % 2)).raw;
      asm("" : "+v"(word));
      held_[i] = {word};
    }
  }
  HWY_INLINE IntVector operator()(size_t row, size_t half) const {
    return kHeld != 0 ? held_[2 * row + half] : QueryWord(query_.codes[row] + 4 * half);
  }

 private:
  const ScreenQuery& query_;
  IntVector held_[2 * kHeld + 1];
};

// Adds `count` rows, starting at row `first`. `count` must be at most kRowsPerSum.
template <bool kPrefetch = true, size_t kHeld>
HWY_INLINE void AddWholeRows(const ScreenQuery& query, const ScreenWords<kHeld>& word,
                             const CodeRow* tile, size_t first, size_t count, IntVector* totals) {
  const int16_t* start = query.starts[first / ScreenQuery::kRowsPerSum];
  IntVector lows[kParts], wholes[kParts];
#pragma GCC unroll 2
  for (size_t part = 0; part < kParts; ++part) {
    lows[part] = hn::Zero(Ints());
    wholes[part] = kHasVnni ? hn::Set(Ints(), start[0] + start[1]) : QueryWord(start);
  }
#pragma GCC unroll 8
  for (size_t i = 0; i < count; ++i) {
    if (kPrefetch) PrefetchAfter(tile + first + i);
    const IntVector low = word(first + i, 0);
    const IntVector high = word(first + i, 1);
#pragma GCC unroll 2
    for (size_t part = 0; part < kParts; ++part) {
      const IntVector words = LoadWords(tile[first + i], part * hn::Lanes(Ints()));
      wholes[part] = AddProducts(wholes[part], words, high);
      lows[part] = AddProducts(lows[part], Unpack<kNibbles>(words, 0), low);
    }
  }
#pragma GCC unroll 2
  for (size_t part = 0; part < kParts; ++part) {
    totals[part] = hn::Add(
        totals[part], hn::Add(Widen(wholes[part]), Widen(lows[part], ScreenQuery::kLowFactor)));
  }
}

// kRows is the query's number of rows, or 0 if that is known only at run time.
template <size_t kRows>
HWY_NOINLINE void ScreenTiles(const ScreenQuery& query, const TileRun tiles,
                              float* HWY_RESTRICT keys) {
  constexpr size_t kStep = ScreenQuery::kRowsPerSum;
  const Floats d;
  const size_t rows = kRows != 0 ? kRows : query.rows;
  const IntVector offset = hn::Set(Ints(), query.offset);
  const float weight = query.weight;
  const FloatVector unit = hn::Set(d, query.unit);
  const ScreenWords<kHasVnni ? kRows : 0> word(query);
  const CodeRow* tile = tiles.rows;
  // The float steps wait on each other, so without VNNI they overlap best in a loop of their own.
  constexpr size_t kTilesAtOnce = kHasVnni ? 1 : 16;
  for (size_t done = 0; done < tiles.count; done += kTilesAtOnce) {
    const size_t count = std::min(kTilesAtOnce, tiles.count - done);
    IntVector sums[kTilesAtOnce][kParts];
    const CodeRow* terms = tile + rows;
    for (size_t i = 0; i < count; ++i, tile += rows + 1) {
      PrefetchAfter(tile + rows);
      IntVector totals[kParts];
      std::fill_n(totals, kParts, offset);
      size_t first = 0;
      for (; first + kStep <= rows; first += kStep)
        AddWholeRows(query, word, tile, first, kStep, totals);
      if (first < rows) AddWholeRows(query, word, tile, first, rows % kStep, totals);
#pragma GCC unroll 2
      for (size_t part = 0; part < kParts; ++part) sums[i][part] = totals[part];
    }
    for (size_t i = 0; i < count; ++i, terms += rows + 1, keys += kRowAgents) {
#pragma GCC unroll 2
      for (size_t part = 0; part < kParts; ++part) {
        const size_t lane = part * hn::Lanes(d);
        hn::Store(hn::Mul(KeysOf(d, sums[i][part], LoadWords(*terms, lane), weight), unit), d,
                  keys + lane);
      }
    }
  }
}

template <size_t kRows = ScreenQuery::kRowsPerSum>
void Screen(const ScreenQuery& query, const TileRun& tiles, float* keys) {
  if constexpr (kRows > 0) {
    if (query.rows == kRows) return ScreenTiles<kRows>(query, tiles, keys);
    return Screen<kRows - 1>(query, tiles, keys);
  } else {
    ScreenTiles<0>(query, tiles, keys);
  }
}
constexpr auto kScreen = Screen<>;

#if HWY_TARGET == HWY_AVX2
// Splits the run into equal parts and reads them as parallel streams. On some CPUs the hardware
// prefetcher then keeps more loads in flight than prefetch instructions can. Huge pages are no
// quicker, and filling one can stall an arrival for milliseconds.
void ScreenFar(const ScreenQuery& query, const TileRun& tiles, float* HWY_RESTRICT keys) {
  constexpr size_t kStreams = 4;
  constexpr size_t kStep = ScreenQuery::kRowsPerSum;
  if (tiles.count % kStreams != 0) return Screen(query, tiles, keys);
  const Floats d;
  const size_t rows = query.rows;
  const size_t length = tiles.count / kStreams;
  for (size_t turn = 0; turn < length; ++turn) {
    const auto tile = [&](size_t stream) {
      return tiles.rows + (stream * length + turn) * (rows + 1);
    };
    IntVector totals[kStreams][kParts];
    for (auto& parts : totals) std::fill_n(parts, kParts, hn::Set(Ints(), query.offset));
    size_t first = 0;
    for (; first + kStep <= rows; first += kStep) {
#pragma GCC unroll 1
      for (size_t stream = 0; stream < kStreams; ++stream)
        AddWholeRows<false>(query, ScreenWords(query), tile(stream), first, kStep, totals[stream]);
    }
    for (size_t stream = 0; stream < kStreams; ++stream) {
      if (first < rows)
        AddWholeRows<false>(query, ScreenWords(query), tile(stream), first, rows % kStep,
                            totals[stream]);
#pragma GCC unroll 2
      for (size_t part = 0; part < kParts; ++part) {
        const size_t lane = part * hn::Lanes(d);
        const IntVector terms = LoadWords(tile(stream)[rows], lane);
        hn::Store(
            hn::Mul(KeysOf(d, totals[stream][part], terms, query.weight), hn::Set(d, query.unit)),
            d, keys + (stream * length + turn) * kRowAgents + lane);
      }
    }
  }
}
#endif

HWY_INLINE __m256i LoadStep(const void* codes) {
  return _mm256_loadu_si256(static_cast<const __m256i*>(codes));
}

HWY_INLINE void FineProducts(const int8_t* query, const uint8_t* const* codes, size_t bytes,
                             int32_t* products) {
  __m256i sums[kRefinedAtOnce];
#pragma GCC unroll 8
  for (__m256i& sum : sums) sum = _mm256_setzero_si256();
  for (size_t at = 0; at < bytes; at += kFineStep) {
#pragma GCC unroll 8
    for (size_t i = 0; i < kRefinedAtOnce; ++i) {
#if HWY_TARGET <= HWY_AVX3_DL
      sums[i] = _mm256_dpbusd_epi32(sums[i], LoadStep(codes[i] + at), LoadStep(query + at));
#else
      const __m256i pairs = _mm256_maddubs_epi16(LoadStep(codes[i] + at), LoadStep(query + at));
      sums[i] = _mm256_add_epi32(sums[i], _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
#endif
    }
  }
  const __m256i first =
      _mm256_hadd_epi32(_mm256_hadd_epi32(sums[0], sums[1]), _mm256_hadd_epi32(sums[2], sums[3]));
  const __m256i second =
      _mm256_hadd_epi32(_mm256_hadd_epi32(sums[4], sums[5]), _mm256_hadd_epi32(sums[6], sums[7]));
  _mm256_storeu_si256(reinterpret_cast<__m256i*>(products),
                      _mm256_add_epi32(_mm256_permute2x128_si256(first, second, 0x20),
                                       _mm256_permute2x128_si256(first, second, 0x31)));
}
#else
constexpr std::nullptr_t kScreen = nullptr;

HWY_INLINE void FineProducts(const int8_t* query, const uint8_t* const* codes, size_t bytes,
                             int32_t* products) {
  for (size_t i = 0; i < kRefinedAtOnce; ++i) {
    int32_t sum = 0;
    for (size_t at = 0; at < bytes; at += kFineStep) {
      for (size_t j = 0; j < kFineStep; ++j) sum += codes[i][at + j] * query[at + j];
    }
    products[i] = sum;
  }
}
#endif

void Refine(const CodedQuery& query, const uint8_t* const* codes, const uint32_t* terms,
            size_t count, float* keys) {
  const hn::CappedTag<float, kRefinedAtOnce> d;
  const hn::RebindToSigned<decltype(d)> ints;
  for (size_t first = 0; first < count; first += kRefinedAtOnce) {
    int32_t products[kRefinedAtOnce];
    FineProducts(query.codes, codes + first, FineBytes(query.dimensions), products);
    for (size_t i = 0; i < kRefinedAtOnce; i += hn::Lanes(d)) {
      const auto sums =
          hn::Sub(hn::LoadU(ints, products + i), hn::Set(ints, kFineOffset * query.code_sum));
      const auto own = hn::LoadU(ints, reinterpret_cast<const int32_t*>(terms) + first + i);
      hn::Store(KeysOf(d, sums, own, query.weights[kFine]), d, keys + first + i);
    }
  }
}

const DotKernels* Kernels() {
  static const DotKernels kernels {
    kHasVnni ? "AVX3+VNNI" : hwy::TargetName(HWY_TARGET), kHasVnni ? INT8_MAX : kQueryRange, Bound,
        BoundMany<kQueriesAtOnce>, kTileFine, kScreen,
#if HWY_TARGET == HWY_AVX2
        ScreenFar,
#else
        nullptr,
#endif
        Refine
  };
  return &kernels;
}

}  // namespace
}  // namespace matcher::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace matcher::internal {

HWY_EXPORT(Kernels);

const DotKernels& ChooseDotKernels() { return *HWY_DYNAMIC_DISPATCH(Kernels)(); }

bool ReadsStreamsFaster() {
#if HWY_ARCH_X86
  return __builtin_cpu_is("amdfam17h");
#else
  return false;
#endif
}

}  // namespace matcher::internal
#endif
