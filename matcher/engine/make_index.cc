#include "matcher/engine/make_index.h"

#include <utility>
#include <variant>

#include "matcher/base/overloaded.h"
#include "matcher/pool/dot/dot_index.h"
#include "matcher/pool/scan/scan_index.h"
#include "matcher/pool/spatial/spatial_index.h"

namespace matcher::internal {
namespace {

class ScoresIndex final : public Index {
 public:
  void Search(const Slots& slots, Shortlist& shortlist) const override {
    if (shortlist.seeker().scores == nullptr) return;
    for (const auto& [other, utility] : *shortlist.seeker().scores) {
      if (other->slot < slots.size() && slots[other->slot] == other)
        shortlist.Offer(*other, utility);
    }
  }
  bool ReadsOnlyNumbers() const override { return false; }
  size_t CostPerAgent() const override { return 0; }
};

class CustomIndex final : public Index {
 public:
  explicit CustomIndex(CustomUtility utility) : utility_(std::move(utility)) {}

  void Append(const Waiter& waiter) override { visits_.push_back(waiter.visit.Unpack()); }
  void Remove(const Waiter& waiter, const Waiter& /*last*/) override {
    visits_[waiter.slot] = visits_.back();
    visits_.pop_back();
  }

  void Search(const Slots& slots, Shortlist& shortlist) const override {
    const VisitPtr visit = shortlist.seeker().visit.Unpack();
    const Agent& seeker = visit->agent;
    for (size_t slot = 0; slot < slots.size(); ++slot) {
      if (!shortlist.Compatible(*slots[slot])) continue;
      const Agent& other = visits_[slot]->agent;
      shortlist.Offer(*slots[slot], seeker.side == Side::kBuyer ? utility_.function(seeker, other)
                                                                : utility_.function(other, seeker));
    }
  }
  bool ReadsOnlyNumbers() const override { return false; }
  size_t CostPerAgent() const override { return 200; }

 private:
  CustomUtility utility_;
  ChunkedVector<VisitPtr> visits_;
};

}  // namespace

Shape ShapeOf(const Utility& utility, const Agent& agent) {
  if (const auto* dot = std::get_if<DotUtility>(&utility)) {
    return {.dimensions = dot->dimensions != 0 ? dot->dimensions : agent.features.size()};
  }
  const auto* surplus = std::get_if<SurplusUtility>(&utility);
  if (surplus == nullptr || (surplus->distance_cost == 0 && !surplus->max_distance)) return {};
  // Only a stored history can start with no location and no `distance`; see State::CheckNewcomer.
  const bool locations =
      surplus->distance ? surplus->distance == DistanceKind::kLocation : agent.location.has_value();
  return locations ? Shape{.locations = true} : Shape{.dimensions = agent.features.size()};
}

std::unique_ptr<Index> MakeIndex(const Utility& utility, Shape shape) {
  using Result = std::unique_ptr<Index>;
  return std::visit(
      Overloaded{[&](const DotUtility&) { return MakeDotIndex(shape.dimensions); },
                 [&](const SurplusUtility& surplus) {
                   return shape.dimensions == 0 ? MakeSpatialIndex(surplus, shape.locations)
                                                : MakeScanIndex(surplus, shape.dimensions);
                 },
                 [](const ScoresUtility&) -> Result { return std::make_unique<ScoresIndex>(); },
                 [](const CustomUtility& custom) -> Result {
                   return std::make_unique<CustomIndex>(custom);
                 }},
      utility);
}

}  // namespace matcher::internal
