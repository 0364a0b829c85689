#include "matcher/pool/scan/kernels.h"

#include "matcher/pool/instruction_sets.h"

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "matcher/pool/scan/kernels.cc"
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

HWY_INLINE Vector AddTerm(Vector sum, Vector coordinate, Vector query) {
  const Vector difference = hn::Sub(coordinate, query);
  return hn::Add(sum, hn::Mul(difference, difference));
}

HWY_INLINE void SumTerms(const TileScan& scan) {
  const Doubles d;
  const size_t lanes = hn::Lanes(d);
  for (size_t first = 0; first < kTileAgents; first += 4 * lanes) {
    Vector sum0 = hn::Zero(d), sum1 = sum0, sum2 = sum0, sum3 = sum0;
    const float* row = scan.rows + first;
    for (size_t i = 0; i < scan.dimensions; ++i) {
      const Vector query = hn::Set(d, scan.query[i]);
      const float* at = row + i * kTileAgents;
      sum0 = AddTerm(sum0, LoadDoubles(at), query);
      sum1 = AddTerm(sum1, LoadDoubles(at + lanes), query);
      sum2 = AddTerm(sum2, LoadDoubles(at + 2 * lanes), query);
      sum3 = AddTerm(sum3, LoadDoubles(at + 3 * lanes), query);
    }
    hn::StoreU(sum0, d, scan.results + first);
    hn::StoreU(sum1, d, scan.results + first + lanes);
    hn::StoreU(sum2, d, scan.results + first + 2 * lanes);
    hn::StoreU(sum3, d, scan.results + first + 3 * lanes);
  }
}

uint32_t Distances(const TileScan& scan, const SurplusTerms& terms) {
  const Doubles d;
  SumTerms(scan);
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

}  // namespace matcher::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace matcher::internal {

HWY_EXPORT(Distances);

uint32_t ScanDistances(const TileScan& scan, const SurplusTerms& terms) {
  return HWY_DYNAMIC_DISPATCH(Distances)(scan, terms);
}

}  // namespace matcher::internal
#endif
