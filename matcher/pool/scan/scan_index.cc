#include "matcher/pool/scan/scan_index.h"

#include <array>
#include <bit>
#include <vector>

#include "matcher/pool/scan/kernels.h"
#include "matcher/pool/scan/tiles.h"

namespace matcher::internal {
namespace {

constexpr std::array<double, kTileAgents> kNoPrices{};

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
  }

  void Remove(size_t slot) override {
    features_.Remove(slot);
    terms_.Remove(slot);
  }

  void Search(const Slots& slots, Shortlist& shortlist) const override {
    const OpenVisit& seeker = shortlist.seeker().visit;
    const std::vector<double> query(seeker.features().begin(), seeker.features().end());
    alignas(64) std::array<double, kTileAgents> distances;
    TileScan scan{.query = query.data(), .dimensions = dimensions_, .results = distances.data()};
    SurplusTerms terms{.gain = SignedValue(seeker), .cost = cost_, .max_distance = max_distance_};
    for (size_t first = 0; first < slots.size(); first += kTileAgents) {
      scan.rows = features_.tile(first / kTileAgents);
      const double* prices = terms_.tile(first / kTileAgents);
      scan.prices = shortlist.priced() ? prices : kNoPrices.data();
      scan.bar = shortlist.bar();
      terms.values = prices + kTileAgents;
      for (uint32_t reached = ScanDistances(scan, terms); reached != 0; reached &= reached - 1) {
        const size_t lane = std::countr_zero(reached);
        if (first + lane >= slots.size()) break;
        shortlist.Offer(*slots[first + lane],
                        (terms.gain + terms.values[lane]) - cost_ * distances[lane]);
      }
    }
  }

  size_t CostPerAgent() const override { return dimensions_ + 8; }

 private:
  double cost_;
  double max_distance_;
  size_t dimensions_;
  Tiles<float> features_;
  Tiles<double> terms_{2};  // Prices, then signed values.
};

}  // namespace

std::unique_ptr<Index> MakeScanIndex(const SurplusUtility& utility, size_t dimensions) {
  return std::make_unique<ScanIndex>(utility, dimensions);
}

}  // namespace matcher::internal
