#include "matcher/pool/scan_index.h"

#include <array>
#include <bit>
#include <type_traits>
#include <vector>

#include "matcher/pool/geometry.h"
#include "matcher/pool/kernels.h"
#include "matcher/pool/tiles.h"

namespace matcher::internal {
namespace {

// Coordinates are features (float) or the unit vector of a location (double).
template <typename Coordinate>
class ScanIndex : public Index {
 public:
  static constexpr bool kLocations = std::is_same_v<Coordinate, double>;

  explicit ScanIndex(size_t dimensions) : dimensions_(dimensions), coordinates_(dimensions) {}

  void Append(const Waiter& waiter) final {
    if constexpr (kLocations) {
      coordinates_.Append(ToUnitVector(*waiter.visit.location()));
    } else {
      coordinates_.Append({waiter.visit.features().data(), dimensions_});
    }
    terms_.Append({waiter.price, SignedValue(waiter.visit)});
  }

  void Remove(size_t slot) final {
    coordinates_.Remove(slot);
    terms_.Remove(slot);
  }

  size_t CostPerAgent() const final { return dimensions_ + 8; }

 protected:
  // Runs `kernel` on each tile, and `offer` on each agent that it lets through.
  template <typename Kernel, typename Offer>
  void Scan(const Slots& slots, const Shortlist& shortlist, Kernel kernel, Offer offer) const {
    const std::vector<double> query = Query(shortlist.seeker().visit);
    alignas(64) std::array<double, kTileAgents> results;
    TileScan<Coordinate> scan{
        .query = query.data(), .dimensions = dimensions_, .results = results.data()};
    for (size_t first = 0; first < slots.size(); first += kTileAgents) {
      scan.rows = coordinates_.tile(first / kTileAgents);
      scan.prices = terms_.tile(first / kTileAgents);
      scan.bar = shortlist.bar();
      const double* values = scan.prices + kTileAgents;
      for (uint32_t reached = kernel(scan, values); reached != 0; reached &= reached - 1) {
        const size_t lane = std::countr_zero(reached);
        if (first + lane >= slots.size()) break;
        offer(*slots[first + lane], results[lane], values[lane]);
      }
    }
  }

 private:
  std::vector<double> Query(const PackedVisit& seeker) const {
    if constexpr (kLocations) {
      const UnitVector point = ToUnitVector(*seeker.location());
      return {point.begin(), point.end()};
    }
    return {seeker.features().data(), seeker.features().data() + dimensions_};
  }

  size_t dimensions_;
  Tiles<Coordinate> coordinates_;
  Tiles<double> terms_{2};  // Prices, then signed values.
};

template <typename Coordinate>
class SurplusIndex final : public ScanIndex<Coordinate> {
 public:
  SurplusIndex(const SurplusUtility& utility, size_t dimensions)
      : ScanIndex<Coordinate>(dimensions),
        cost_(utility.distance_cost),
        max_distance_(utility.max_distance.value_or(kNever)) {}

  void Search(const Slots& slots, Shortlist& shortlist) const override {
    // On the sphere the kernel sees chords. A chord is no longer than its arc, and the factor
    // outweighs rounding, so the kernel's rank is an upper bound and it misses nobody.
    constexpr bool kSphere = ScanIndex<Coordinate>::kLocations;
    constexpr double kUnit = kSphere ? kEarthRadiusKm * (1 - 1e-12) : 1;
    SurplusTerms terms{.gain = SignedValue(shortlist.seeker().visit),
                       .cost = cost_ * kUnit,
                       .max_distance = max_distance_ / kUnit};
    this->Scan(
        slots, shortlist,
        [&](const TileScan<Coordinate>& scan, const double* values) {
          terms.values = values;
          return ScanDistances(scan, terms);
        },
        [&](Waiter& other, double length, double value) {
          const double distance = kSphere ? ArcKm(length) : length;
          if (distance <= max_distance_)
            shortlist.Offer(other, (terms.gain + value) - cost_ * distance);
        });
  }

 private:
  double cost_;
  double max_distance_;
};

}  // namespace

std::unique_ptr<Index> MakeSurplusIndex(const SurplusUtility& utility, Shape shape) {
  if (shape.locations) return std::make_unique<SurplusIndex<double>>(utility, 3);
  return std::make_unique<SurplusIndex<float>>(utility, shape.dimensions);
}

}  // namespace matcher::internal
