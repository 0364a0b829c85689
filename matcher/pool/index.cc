#include "matcher/pool/index.h"

#include <utility>
#include <variant>

#include "matcher/base/overloaded.h"
#include "matcher/pool/scan_index.h"

namespace matcher::internal {
namespace {

class ScoresIndex final : public Index {
 public:
  void Search(absl::Span<Waiter* const> slots, Shortlist& shortlist) const override {
    if (shortlist.seeker().scores == nullptr) return;
    for (const auto& [other, utility] : *shortlist.seeker().scores) {
      if (other->slot < slots.size() && slots[other->slot] == other)
        shortlist.Offer(*other, utility);
    }
  }
  size_t CostPerAgent() const override { return 0; }
};

class CustomIndex final : public Index {
 public:
  explicit CustomIndex(CustomUtility utility) : utility_(std::move(utility)) {}

  void Search(absl::Span<Waiter* const> slots, Shortlist& shortlist) const override {
    const Agent& seeker = shortlist.seeker().agent();
    for (Waiter* other : slots) {
      if (!shortlist.Compatible(*other)) continue;
      shortlist.Offer(*other, seeker.side == Side::kBuyer
                                  ? utility_.function(seeker, other->agent())
                                  : utility_.function(other->agent(), seeker));
    }
  }
  size_t CostPerAgent() const override { return 200; }

 private:
  CustomUtility utility_;
};

}  // namespace

Shape ShapeOf(const Utility& utility, const Agent& agent) {
  if (const auto* dot = std::get_if<DotUtility>(&utility)) {
    return {.dimensions = dot->dimensions != 0 ? dot->dimensions : agent.features.size()};
  }
  const auto* surplus = std::get_if<SurplusUtility>(&utility);
  if (surplus == nullptr || (surplus->distance_cost == 0 && !surplus->max_distance)) return {};
  return agent.location ? Shape{.locations = true} : Shape{.dimensions = agent.features.size()};
}

std::unique_ptr<Index> MakeIndex(const Utility& utility, Shape shape) {
  using Result = std::unique_ptr<Index>;
  return std::visit(
      Overloaded{[&](const DotUtility&) { return MakeDotIndex(shape.dimensions); },
                 [&](const SurplusUtility& surplus) { return MakeSurplusIndex(surplus, shape); },
                 [](const ScoresUtility&) -> Result { return std::make_unique<ScoresIndex>(); },
                 [](const CustomUtility& custom) -> Result {
                   return std::make_unique<CustomIndex>(custom);
                 }},
      utility);
}

}  // namespace matcher::internal
