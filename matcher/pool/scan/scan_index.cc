#include "matcher/pool/scan/scan_index.h"

#include <algorithm>
#include <array>
#include <bit>
#include <vector>

#include "matcher/pool/scan/kernels.h"
#include "matcher/pool/scan/tiles.h"
#include "matcher/pool/surplus.h"
#include "matcher/pool/traits/sieve.h"

namespace matcher::internal {
namespace {

constexpr std::array<double, kTileAgents> kNoPrices{};
static_assert(kTileAgents == 2 * kSiftLanes);

class ScanIndex final : public Index {
 public:
  ScanIndex(const SurplusUtility& utility, size_t dimensions)
      : cost_(utility.distance_cost),
        max_distance_(utility.max_distance.value_or(kNever)),
        dimensions_(dimensions),
        features_(dimensions) {}

  void Append(const Waiter& waiter) override {
    features_.Append({waiter.visit.features().data(), dimensions_});
    terms_.Append({waiter.price, SignedValue(waiter.visit)});
    sieve_.Append(waiter);
  }

  void Remove(const Waiter& waiter, const Waiter& /*last*/) override {
    features_.Remove(waiter.slot);
    terms_.Remove(waiter.slot);
    sieve_.Remove(waiter);
  }

  void Search(const Slots& slots, Shortlist& shortlist) const override {
    Demands demands;
    if (!sieve_.FindDemands(shortlist.seeker(), demands)) return;
    std::array<uint16_t, Sieve::kBlockSlots / kSiftLanes> passing;
    passing.fill(UINT16_MAX);
    const OpenVisit& seeker = shortlist.seeker().visit;
    const std::vector<double> query(seeker.features().begin(), seeker.features().end());
    alignas(64) std::array<double, kTileAgents> distances;
    TileScan scan{.query = query.data(), .dimensions = dimensions_, .results = distances.data()};
    SurplusTerms terms{.gain = SignedValue(seeker), .cost = cost_, .max_distance = max_distance_};
    for (size_t first = 0; first < slots.size(); first += kTileAgents) {
      const size_t group = first % Sieve::kBlockSlots / kSiftLanes;
      if (group == 0 && !demands.empty()) {
        sieve_.Sift(demands, first, std::min(Sieve::kBlockSlots, slots.size() - first),
                    passing.data());
      }
      const uint32_t lanes = passing[group] | uint32_t{passing[group + 1]} << kSiftLanes;
      if (lanes == 0) continue;
      scan.rows = features_.tile(first / kTileAgents);
      const double* prices = terms_.tile(first / kTileAgents);
      scan.prices = shortlist.priced() ? prices : kNoPrices.data();
      scan.bar = shortlist.bar();
      terms.values = prices + kTileAgents;
      for (uint32_t reached = lanes & ScanDistances(scan, terms); reached != 0;
           reached &= reached - 1) {
        const size_t lane = std::countr_zero(reached);
        if (first + lane >= slots.size()) break;
        shortlist.Offer(*slots[first + lane], Surplus(terms.gain + terms.values[lane], cost_,
                                                      distances[lane], max_distance_));
      }
    }
  }

  bool ReadsOnlyNumbers() const override { return true; }
  size_t CostPerAgent() const override { return dimensions_ + 8; }

 private:
  double cost_;
  double max_distance_;
  size_t dimensions_;
  Tiles<float> features_;
  Tiles<double> terms_{2};  // Prices, then signed values.
  Sieve sieve_;
};

}  // namespace

std::unique_ptr<Index> MakeScanIndex(const SurplusUtility& utility, size_t dimensions) {
  return std::make_unique<ScanIndex>(utility, dimensions);
}

}  // namespace matcher::internal
