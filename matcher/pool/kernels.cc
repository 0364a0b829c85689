#include "matcher/pool/kernels.h"

#include <type_traits>

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "matcher/pool/kernels.cc"
#include "hwy/foreach_target.h"
#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace matcher::internal::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// Four vectors at a time hide the latency of the additions, and always divide a tile.
using Doubles = hn::CappedTag<double, kTileAgents / 4>;
using Vector = hn::Vec<Doubles>;

HWY_INLINE Vector LoadDoubles(const double* from) { return hn::LoadU(Doubles(), from); }
HWY_INLINE Vector LoadDoubles(const float* from) {
  return hn::PromoteTo(Doubles(), hn::LoadU(hn::Rebind<float, Doubles>(), from));
}

HWY_INLINE uint32_t MaskBits(hn::Mask<Doubles> mask) {
  uint8_t bits[8] = {};
  hn::StoreMaskBits(Doubles(), mask, bits);
  return bits[0];
}

template <bool kDistance>
HWY_INLINE Vector AddTerm(Vector sum, Vector coordinate, Vector query) {
  if constexpr (kDistance) {
    const Vector difference = hn::Sub(coordinate, query);
    return hn::Add(sum, hn::Mul(difference, difference));
  }
  // A product of two floats is exact in a double, so fusing it changes nothing.
  return hn::MulAdd(coordinate, query, sum);
}

template <bool kDistance, typename Coordinate>
HWY_INLINE void SumTerms(const TileScan<Coordinate>& scan) {
  const Doubles d;
  const size_t lanes = hn::Lanes(d);
  for (size_t first = 0; first < kTileAgents; first += 4 * lanes) {
    Vector sum0 = hn::Zero(d), sum1 = sum0, sum2 = sum0, sum3 = sum0;
    const Coordinate* row = scan.rows + first;
    for (size_t i = 0; i < scan.dimensions; ++i) {
      const Vector query = hn::Set(d, scan.query[i]);
      const Coordinate* at = row + i * kTileAgents;
      sum0 = AddTerm<kDistance>(sum0, LoadDoubles(at), query);
      sum1 = AddTerm<kDistance>(sum1, LoadDoubles(at + lanes), query);
      sum2 = AddTerm<kDistance>(sum2, LoadDoubles(at + 2 * lanes), query);
      sum3 = AddTerm<kDistance>(sum3, LoadDoubles(at + 3 * lanes), query);
    }
    hn::StoreU(sum0, d, scan.results + first);
    hn::StoreU(sum1, d, scan.results + first + lanes);
    hn::StoreU(sum2, d, scan.results + first + 2 * lanes);
    hn::StoreU(sum3, d, scan.results + first + 3 * lanes);
  }
}

template <typename Coordinate>
HWY_INLINE uint32_t Distances(const TileScan<Coordinate>& scan, const SurplusTerms& terms) {
  const Doubles d;
  SumTerms<true>(scan);
  uint32_t reached = 0;
  for (size_t i = 0; i < kTileAgents; i += hn::Lanes(d)) {
    const Vector distance = hn::Sqrt(LoadDoubles(scan.results + i));
    hn::StoreU(distance, d, scan.results + i);
    const Vector gain = hn::Add(hn::Set(d, terms.gain), LoadDoubles(terms.values + i));
    const Vector utility = hn::Sub(gain, hn::Mul(hn::Set(d, terms.cost), distance));
    const Vector rank = hn::Sub(utility, LoadDoubles(scan.prices + i));
    reached |= MaskBits(hn::And(hn::Ge(rank, hn::Set(d, scan.bar)),
                                hn::Le(distance, hn::Set(d, terms.max_distance))))
               << i;
  }
  return reached;
}

uint32_t FloatDistances(const TileScan<float>& scan, const SurplusTerms& terms) {
  return Distances(scan, terms);
}
uint32_t DoubleDistances(const TileScan<double>& scan, const SurplusTerms& terms) {
  return Distances(scan, terms);
}

}  // namespace matcher::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace matcher::internal {

HWY_EXPORT(FloatDistances);
HWY_EXPORT(DoubleDistances);

uint32_t ScanDistances(const TileScan<float>& scan, const SurplusTerms& terms) {
  return HWY_DYNAMIC_DISPATCH(FloatDistances)(scan, terms);
}
uint32_t ScanDistances(const TileScan<double>& scan, const SurplusTerms& terms) {
  return HWY_DYNAMIC_DISPATCH(DoubleDistances)(scan, terms);
}

}  // namespace matcher::internal
#endif
