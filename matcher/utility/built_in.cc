#include "matcher/utility/built_in.h"

#include <cmath>
#include <functional>
#include <numeric>
#include <span>
#include <utility>
#include <variant>

#include "matcher/base/checks.h"
#include "matcher/base/overloaded.h"
#include "matcher/base/status_macros.h"
#include "matcher/pool/dot/dot_index.h"
#include "matcher/pool/geometry.h"
#include "matcher/pool/scan/scan_index.h"
#include "matcher/pool/spatial/spatial_index.h"
#include "matcher/pool/surplus.h"

namespace matcher::internal {
namespace {

class DotFunction final : public UtilityFunction {
 public:
  using UtilityFunction::UtilityFunction;

  // In doubles, and in the order of the coordinates.
  double Value(const Pair& pair) const override {
    return std::inner_product(pair.buyer.features.begin(), pair.buyer.features.end(),
                              pair.seller.features.begin(), 0.0, std::plus<>(),
                              std::multiplies<double>());
  }
  std::unique_ptr<Index> NewIndex() const override { return MakeDotIndex(shape().dimensions); }

  absl::Status CheckTraits(const Agent& agent) const override {
    RETURN_IF_ERROR(UtilityFunction::CheckTraits(agent));
    if (shape().dimensions != 0) return absl::OkStatus();
    return Invalid("agent.features is empty; the `dot` utility needs features");
  }
};

class SurplusFunction final : public UtilityFunction {
 public:
  SurplusFunction(const SurplusUtility& terms, Shape shape)
      : UtilityFunction(shape), terms_(terms) {}

  double Value(const Pair& pair) const override {
    const auto& [buyer, seller, score] = pair;
    return Surplus(buyer.value - seller.value, terms_.distance_cost,
                   Distance({buyer.location, buyer.features}, {seller.location, seller.features}),
                   max_distance());
  }
  double Bound(const Agent& seeker, const Group& group) const override {
    return seeker.side == Side::kBuyer ? seeker.value - group.least_value
                                       : group.most_value - seeker.value;
  }
  std::unique_ptr<Index> NewIndex() const override {
    return shape().dimensions == 0 ? MakeSpatialIndex(terms_, shape().locations)
                                   : MakeScanIndex(terms_, shape().dimensions);
  }

  absl::Status CheckTraits(const Agent& agent) const override {
    RETURN_IF_ERROR(UtilityFunction::CheckTraits(agent));
    if (shape().locations || shape().dimensions != 0 || !MeasuresDistance(terms_))
      return absl::OkStatus();
    if (terms_.distance)
      return Invalid("agent.features is empty; this market measures distance between features");
    return Invalid(
        "agent.location and agent.features are both missing; a distance needs one of them");
  }
  bool IsTooFar(const OpenVisit& one, const OpenVisit& other) const override {
    return terms_.max_distance && Distance({one.location(), one.features()},
                                           {other.location(), other.features()}) > max_distance();
  }

 private:
  struct Position {
    std::optional<Location> location;
    std::span<const float> features;
  };

  double max_distance() const { return terms_.max_distance.value_or(kNever); }
  double Distance(const Position& one, const Position& other) const {
    if (shape().locations) return DistanceKm(*one.location, *other.location);
    double sum = 0;
    for (size_t i = 0; i < shape().dimensions; ++i) {
      const double gap = double{one.features[i]} - double{other.features[i]};
      sum += gap * gap;
    }
    return std::sqrt(sum);
  }

  SurplusUtility terms_;
};

// Walks the seeker's own scores, so it keeps nothing.
class ScoresIndex final : public Index {
 public:
  void Search(const Slots& slots, Shortlist& shortlist) const override {
    ForEachScoredMate(slots, shortlist,
                      [&](Waiter& mate, double score) { shortlist.Offer(mate, score); });
  }
  size_t CostPerAgent() const override { return 0; }
};

class ScoresFunction final : public UtilityFunction {
 public:
  double Value(const Pair& pair) const override { return pair.score.value_or(-kNever); }
  std::unique_ptr<Index> NewIndex() const override { return std::make_unique<ScoresIndex>(); }
  bool reads_scores() const override { return true; }
  bool requires_scores() const override { return true; }
};

class CustomFunction final : public UtilityFunction {
 public:
  explicit CustomFunction(CustomUtility custom) : custom_(std::move(custom)) {}

  double Value(const Pair& pair) const override {
    return custom_.function(pair.buyer, pair.seller);
  }

 private:
  CustomUtility custom_;
};

}  // namespace

absl::Status CheckBuiltIn(const Utility& utility) {
  return std::visit(
      Overloaded{[](const DotUtility& dot) {
                   return CheckAtMost("utility.dot.dimensions", dot.dimensions, kMaxFeatures,
                                      "features");
                 },
                 [](const SurplusUtility& surplus) {
                   RETURN_IF_ERROR(
                       CheckNotNegative("utility.surplus.distance_cost", surplus.distance_cost));
                   // Beyond this, the cost of a trip round the Earth would overflow.
                   if (surplus.distance_cost > 1e300)
                     return Invalid("utility.surplus.distance_cost must be at most 1e300");
                   return CheckNotNegative("utility.surplus.max_distance",
                                           surplus.max_distance.value_or(0));
                 },
                 [](const ScoresUtility&) { return absl::OkStatus(); },
                 [](const FormulaUtility&) { return absl::OkStatus(); },
                 [](const CustomUtility& custom) {
                   return custom.function ? absl::OkStatus() : Invalid("utility.function is empty");
                 }},
      utility);
}

UtilityPtr CompileBuiltIn(const Utility& utility, Shape shape) {
  return std::visit(
      Overloaded{
          [&](const DotUtility&) -> UtilityPtr { return std::make_shared<DotFunction>(shape); },
          [&](const SurplusUtility& surplus) -> UtilityPtr {
            return std::make_shared<SurplusFunction>(surplus, shape);
          },
          [](const ScoresUtility&) -> UtilityPtr { return std::make_shared<ScoresFunction>(); },
          [](const FormulaUtility&) -> UtilityPtr { return nullptr; },
          [](const CustomUtility& custom) -> UtilityPtr {
            return std::make_shared<CustomFunction>(custom);
          }},
      utility);
}

}  // namespace matcher::internal
