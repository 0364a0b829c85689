#include "matcher/pool/spatial/spatial_index.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <optional>

#include "matcher/pool/geometry.h"
#include "matcher/pool/spatial/curve.h"
#include "matcher/pool/spatial/kernels.h"
#include "matcher/pool/spatial/tree.h"
#include "matcher/pool/traits/legend.h"

namespace matcher::internal {
namespace {

// A chord is no longer than its arc, and the factor outweighs rounding. So the kernels, which see
// only chords, miss nobody.
constexpr double kKmPerChord = kEarthRadiusKm * (1 - 1e-12);
// Below this, products may underflow and round by more than that factor.
constexpr double kTiny = 1e-100;
// The tree holds tokens as doubles, and may take an agent for older than it is but never younger.
constexpr uint64_t kMaxExactToken = uint64_t{1} << 53;

// One search: depth first, and the most promising child first.
struct Descent {
  void Visit(const Node& node) const {
    if (node.is_leaf()) {
      Visit(static_cast<const Leaf&>(node));
    } else {
      Visit(static_cast<const Branch&>(node));
    }
  }

  template <typename NodeType>
  uint32_t LanesPassing(const NodeType& node) const {
    const uint32_t lanes = (uint32_t{1} << node.count) - 1;  // A full node would have split.
    if (demands.empty()) return lanes;
    uint16_t passing[2] = {};
    node.traits.Sift(demands, NodeType::kLanes / kSiftLanes, passing);
    return lanes & (passing[0] | uint32_t{passing[1]} << kSiftLanes);
  }

  // Those of `lanes` in whose leaf someone passes. Tested together, their cache misses overlap.
  uint32_t LeavesPassing(const Branch& branch, uint32_t lanes) const {
    const auto first_of = [&](uint32_t rest) -> const Leaf& {
      return static_cast<const Leaf&>(*branch.children[std::countr_zero(rest)]);
    };
    for (uint32_t rest = lanes; rest != 0; rest &= rest - 1)
      first_of(rest).traits.Prefetch(demands);
    for (uint32_t rest = lanes; rest != 0; rest &= rest - 1)
      lanes ^= LanesPassing(first_of(rest)) == 0 ? rest & -rest : 0;
    return lanes;
  }

  void Offer(const Leaf& leaf, size_t lane, double chord) const {
    const double utility = UtilityAt(chord, leaf.rows[Site::kValue][lane]);
    if (CouldEnter(utility, leaf.rows[Site::kPrice][lane], leaf.rows[Site::kToken][lane]))
      shortlist.Offer(*slots[leaf.slots[lane]], utility);
  }

  void Visit(const Leaf& leaf) const {
    const uint32_t lanes = LanesPassing(leaf);
    if (lanes == 0) return;
    if (std::has_single_bit(lanes)) {  // A survey would load the whole leaf.
      const size_t lane = std::countr_zero(lanes);
      const auto& rows = leaf.rows;
      return Offer(
          leaf, lane,
          Chord({rows[Site::kX][lane], rows[Site::kY][lane], rows[Site::kZ][lane]}, probe.point));
    }
    Prospects prospects;
    Survey(leaf, lanes, probe, shortlist.bar(), prospects);
    if (prospects.open == 0) return;
    const auto& tokens = leaf.rows[Site::kToken];
    const auto offer = [&](size_t lane) { Offer(leaf, lane, prospects.chords[lane]); };
    size_t first = std::countr_zero(prospects.best);
    for (uint32_t rest = prospects.best & (prospects.best - 1); rest != 0; rest &= rest - 1) {
      if (const size_t lane = std::countr_zero(rest); tokens[lane] < tokens[first]) first = lane;
    }
    __builtin_prefetch(&slots[leaf.slots[first]]);
    tree.PrefetchSlot(leaf.slots[first]);
    offer(first);
    for (uint32_t rest = Reaching(leaf, prospects, prospects.open ^ (1U << first)); rest != 0;
         rest &= rest - 1) {
      offer(std::countr_zero(rest));
    }
  }

  void Visit(const Branch& branch) const {
    const uint32_t lanes = LanesPassing(branch);
    if (lanes == 0) return;
    Prospects prospects;
    Survey(branch, lanes, probe, shortlist.bar(), prospects);
    if (prospects.open == 0) return;
    size_t lane = std::countr_zero(prospects.best);
    if (prospects.chords[lane] == 0 && !std::has_single_bit(prospects.best)) {
      // Of several boxes around the seeker, the one that it would join holds its neighbours.
      if (!cell) cell = HilbertCell(probe.point);
      const size_t home = branch.LaneFor({.cell = *cell, .minus_worth = -kNever});
      if ((prospects.best >> home & 1) != 0) lane = home;
    }
    // Under a filter, most leaves may be passed over on their traits alone.
    const bool sifts_leaves = !demands.empty() && branch.height == 1;
    bool unsifted = sifts_leaves;
    for (uint32_t open = prospects.open;;) {
      const double bar = shortlist.bar();
      if (!sifts_leaves) tree.Prefetch(branch, lane);
      if (IsWorthAVisit(branch, prospects, lane)) Visit(*branch.children[lane]);
      open = Reaching(branch, prospects, open ^ (1U << lane));
      if (unsifted && shortlist.bar() == bar) {
        open = LeavesPassing(branch, open);
        unsifted = false;
      }
      if (open == 0) return;
      lane = std::countr_zero(open);
      for (uint32_t rest = open & (open - 1); rest != 0; rest &= rest - 1) {
        const size_t other = std::countr_zero(rest);
        lane = prospects.ranks[other] > prospects.ranks[lane] ? other : lane;
      }
    }
  }

  bool IsWorthAVisit(const Branch& branch, const Prospects& prospects, size_t lane) const {
    const double rank = prospects.ranks[lane];
    if (rank - shortlist.bar() > 1e-6 * std::abs(rank) && shortlist.rules().max_token == UINT64_MAX)
      return true;
    // ArcKm and rounding both keep order, so this bound needs no slack and can settle a tie.
    const double utility = UtilityAt(prospects.chords[lane], -branch.rows[Lows::kMinusValue][lane]);
    return CouldEnter(utility, branch.rows[Lows::kPrice][lane], branch.rows[Lows::kToken][lane]);
  }

  // Those of `lanes` that still reach the bar.
  uint32_t Reaching(const Node& node, const Prospects& prospects, uint32_t lanes) const {
    return lanes == 0 ? 0 : lanes & LanesReaching(prospects, node.count, shortlist.bar());
  }

  double UtilityAt(double chord, double value) const {
    const double distance = ArcKm(chord);
    return distance <= max_distance ? (probe.gain + value) - cost * distance : -kNever;
  }

  bool CouldEnter(double utility, double price, double token) const {
    return shortlist.CouldTake(utility, probe.priced ? utility - price : utility,
                               static_cast<uint64_t>(token));
  }

  const SpatialTree& tree;
  const Slots& slots;
  Shortlist& shortlist;
  const Demands& demands;
  double cost;
  double max_distance;
  Probe probe;
  mutable std::optional<uint64_t> cell;  // The seeker's, once it is needed.
};

class SpatialIndex final : public Index {
 public:
  SpatialIndex(const SurplusUtility& utility, bool locations)
      : cost_(utility.distance_cost),
        max_distance_(utility.max_distance.value_or(kNever)),
        locations_(locations) {}

  void Append(const Waiter& waiter) override {
    const auto [x, y, z] = PointOf(waiter);
    const auto token = static_cast<double>(std::min(waiter.token, kMaxExactToken));
    const Traits traits = legend_.Add(waiter);
    tree_.Append({{x, y, z, SignedValue(waiter.visit), waiter.price, token},
                  static_cast<uint32_t>(tree_.size())},
                 traits, legend_.columns());
  }

  void Remove(const Waiter& waiter, const Waiter& /*last*/) override {
    tree_.Remove(waiter.slot);
    legend_.Remove(waiter);
  }

  void Search(const Slots& slots, Shortlist& shortlist) const override {
    Demands demands;
    if (tree_.size() == 0 || !legend_.FindDemands(shortlist.seeker(), demands)) return;
    const double reach = locations_
                             ? std::min(max_distance_, shortlist.seeker().visit.max_distance())
                             : max_distance_;
    const Probe probe{.point = PointOf(shortlist.seeker()),
                      .gain = SignedValue(shortlist.seeker().visit),
                      .cost = cost_ < kTiny ? 0 : cost_ * kKmPerChord,
                      .max_chord = std::max(reach, kTiny) / kKmPerChord,
                      .min_utility = shortlist.rules().min_utility,
                      .priced = shortlist.priced()};
    Descent{tree_, slots, shortlist, demands, cost_, reach, probe}.Visit(*tree_.root());
  }

  // The worst case: a seeker whom nobody suits visits everyone.
  size_t CostPerAgent() const override { return locations_ ? 11 : 8; }

 private:
  UnitVector PointOf(const Waiter& waiter) const {
    const std::optional<Location> location = waiter.visit.location();
    return locations_ && location ? ToUnitVector(*location) : UnitVector{1, 0, 0};
  }

  double cost_;
  double max_distance_;
  bool locations_;
  Legend legend_{/*sifts_by_place=*/false};
  SpatialTree tree_;
};

}  // namespace

std::unique_ptr<Index> MakeSpatialIndex(const SurplusUtility& utility, bool locations) {
  return std::make_unique<SpatialIndex>(utility, locations);
}

}  // namespace matcher::internal
