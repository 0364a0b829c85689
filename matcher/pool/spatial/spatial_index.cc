#include "matcher/pool/spatial/spatial_index.h"

#include <algorithm>
#include <atomic>
#include <bit>
#include <cmath>
#include <cstdint>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include "matcher/pool/geometry.h"
#include "matcher/pool/spatial/curve.h"
#include "matcher/pool/spatial/kernels.h"
#include "matcher/pool/spatial/site_list.h"
#include "matcher/pool/spatial/tree.h"
#include "matcher/pool/surplus.h"
#include "matcher/pool/traits/trait_encoder.h"

namespace matcher::internal {
namespace {

// A chord is no longer than its arc, and the factor outweighs rounding. So the kernels, which see
// only chords, miss nobody.
constexpr double kKmPerChord = kEarthRadiusKm * (1 - 1e-12);
// Below this, products may underflow and round by more than that factor.
constexpr double kTiny = 1e-100;
// The tree holds tokens as doubles, and may take an agent for older than it is but never younger.
constexpr uint64_t kMaxExactToken = uint64_t{1} << 53;

// Among fewer, the order of visits matters less than finding the seeker's cell costs.
constexpr size_t kFewSites = 256;

// Among more, the tree finds a single mate sooner than the list does.
constexpr size_t kMostListedForOneMate = 400;

// What a search offers its mates to.
struct ToShortlist {
  double bar() const { return shortlist.bar(); }
  const Shortlist::Rules& rules() const { return shortlist.rules(); }
  bool CouldTake(double utility, double rank, uint64_t token) const {
    return shortlist.CouldTake(utility, rank, token);
  }
  void Take(uint32_t slot, double utility, double /*rank*/, uint64_t /*token*/) {
    shortlist.Offer(*slots[slot], utility);
  }

  const Slots& slots;
  Shortlist& shortlist;
};

// Instead, the one best mate by what the tree knows. No step of the search then waits for an
// agent's own record, which the caches seldom hold.
struct ToLeader {
  double bar() const { return rank; }
  const Shortlist::Rules& rules() const { return terms; }
  bool CouldTake(double other_utility, double other_rank, uint64_t other_token) const {
    return other_utility > terms.min_utility &&
           (other_rank > rank || (other_rank == rank && other_token < token));
  }
  void Take(uint32_t slot, double new_utility, double new_rank, uint64_t new_token) {
    waiter = slots[slot];
    __builtin_prefetch(waiter);
    __builtin_prefetch(&waiter->slot);
    utility = new_utility;
    rank = new_rank;
    token = new_token;
  }

  const Slots& slots;
  const Shortlist::Rules& terms;
  Waiter* waiter = nullptr;
  double utility = 0;
  double rank = terms.min_rank;
  uint64_t token = UINT64_MAX;
};

// One search: depth first, down to the seeker's neighbours, and then the most promising child
// first.
template <typename Taker>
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
    node.traits.Sift(std::is_same_v<NodeType, Leaf> ? leaf_demands : demands,
                     NodeType::kLanes / kSiftLanes, passing);
    return lanes & (passing[0] | uint32_t{passing[1]} << kSiftLanes);
  }

  // Those of `lanes` in whose leaf someone passes. Tested together, their cache misses overlap.
  uint32_t LeavesPassing(const Branch& branch, uint32_t lanes) const {
    const auto first_of = [&](uint32_t rest) -> const Leaf& {
      return static_cast<const Leaf&>(*branch.children[std::countr_zero(rest)]);
    };
    for (uint32_t rest = lanes; rest != 0; rest &= rest - 1)
      first_of(rest).traits.Prefetch(leaf_demands);
    for (uint32_t rest = lanes; rest != 0; rest &= rest - 1)
      lanes ^= LanesPassing(first_of(rest)) == 0 ? rest & -rest : 0;
    return lanes;
  }

  void Offer(const Leaf& leaf, size_t lane, double chord) const {
    const double utility = UtilityAt(chord, leaf.rows[Site::kValue][lane]);
    const double rank = RankOf(utility, leaf.rows[Site::kPrice][lane]);
    const auto token = static_cast<uint64_t>(leaf.rows[Site::kToken][lane]);
    if (!taker.CouldTake(utility, rank, token)) return;
    tree.PrefetchSlot(leaf.slots[lane]);
    taker.Take(leaf.slots[lane], utility, rank, token);
  }

  void Visit(const Leaf& leaf) const {
    reached_a_leaf = true;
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
    kernels.leaf(leaf, lanes, probe, taker.bar(), prospects);
    if (prospects.open == 0) return;
    const auto& tokens = leaf.rows[Site::kToken];
    const auto offer = [&](size_t lane) { Offer(leaf, lane, prospects.chords[lane]); };
    size_t first = std::countr_zero(prospects.best);
    for (uint32_t rest = prospects.best & (prospects.best - 1); rest != 0; rest &= rest - 1) {
      if (const size_t lane = std::countr_zero(rest); tokens[lane] < tokens[first]) first = lane;
    }
    offer(first);
    uint32_t rest = prospects.open ^ (1U << first);
    if (rest != 0) rest &= kernels.reaching(leaf, taker.bar(), prospects);
    for (; rest != 0; rest &= rest - 1) offer(std::countr_zero(rest));
  }

  void Visit(const Branch& branch) const {
    const uint32_t lanes = LanesPassing(branch);
    if (lanes == 0) return;
    Prospects prospects;
    kernels.branch(branch, lanes, probe, taker.bar(), prospects);
    if (prospects.open == 0) return;
    size_t lane = FirstLane(branch, prospects);
    // Under a filter, most leaves may be passed over on their traits alone.
    const bool sifts_leaves = !demands.empty() && branch.height == 1;
    bool unsifted = sifts_leaves;
    while (true) {
      const double bar = taker.bar();
      if (IsWorthAVisit(branch, prospects, lane)) {
        if (!sifts_leaves) tree.Prefetch(branch, lane);
        Visit(*branch.children[lane]);
      }
      if ((prospects.open ^= 1U << lane) == 0) return;
      prospects.best &= prospects.open;
      if (prospects.best == 0 || taker.bar() != bar) kernels.narrow(branch, taker.bar(), prospects);
      if (unsifted && taker.bar() == bar) {
        prospects.open = LeavesPassing(branch, prospects.open);
        kernels.narrow(branch, bar, prospects);
        unsifted = false;
      }
      if (prospects.open == 0) return;
      lane = std::countr_zero(prospects.best);
    }
  }

  // The node that the seeker would join holds its neighbours, who set a higher bar than the best of
  // a large box further off.
  size_t FirstLane(const Branch& branch, const Prospects& prospects) const {
    const size_t best = std::countr_zero(prospects.best);
    if (reached_a_leaf || tree.size() < kFewSites) return best;
    if (!cell) cell = HilbertCell(probe.point);
    const size_t home = branch.LaneFor({.cell = *cell, .minus_worth = -kNever});
    if ((prospects.open >> home & 1) == 0) return best;
    return prospects.chords[home] == 0 || prospects.chords[home] < prospects.chords[best] ? home
                                                                                          : best;
  }

  bool IsWorthAVisit(const Branch& branch, const Prospects& prospects, size_t lane) const {
    const double rank = prospects.ranks[lane];
    if (rank - taker.bar() > 1e-6 * std::abs(rank) && taker.rules().max_token == UINT64_MAX)
      return true;
    // ArcKm and rounding both keep order, so this bound needs no slack and can settle a tie.
    const double utility = UtilityAt(prospects.chords[lane], -branch.rows[Lows::kMinusValue][lane]);
    return taker.CouldTake(utility, RankOf(utility, branch.rows[Lows::kPrice][lane]),
                           static_cast<uint64_t>(branch.rows[Lows::kToken][lane]));
  }

  double UtilityAt(double chord, double value) const {
    return Surplus(probe.gain + value, cost, ArcKm(chord), max_distance);
  }

  double RankOf(double utility, double price) const {
    return probe.priced ? utility - price : utility;
  }

  const SpatialTree& tree;
  Taker& taker;
  const Demands& demands;
  const Demands& leaf_demands;
  double cost;
  double max_distance;
  Probe probe;
  const SurveyKernels& kernels = ChooseSurveyKernels();
  mutable bool reached_a_leaf = false;
  mutable std::optional<uint64_t> cell;  // The seeker's, once it is needed.
};

class SpatialIndex final : public Index {
 public:
  SpatialIndex(const SurplusUtility& utility, bool locations)
      : cost_(utility.distance_cost),
        max_distance_(utility.max_distance.value_or(kNever)),
        locations_(locations) {
    // Without distances many mates tie, and only the tree can pass over them.
    if (locations_ && cost_ >= kTiny) list_.emplace();
  }

  void Append(const Waiter& waiter) override {
    if (list_) {
      // Only the tree prunes by classes and filters.
      const bool plain =
          !waiter.picky && !waiter.visit.has_filters() && waiter.classes == ClassBits{};
      if (plain && list_->size() < (seeks_one_ ? kMostListedForOneMate : SiteList::kMaxSites))
        return list_->Append(SiteOf(waiter));
      tree_.Build(std::exchange(list_, std::nullopt)->sites());
    }
    const Traits traits = Register(waiter);
    tree_.Append(SiteOf(waiter), traits, encoder_.columns());
  }

  void Build(const Slots& slots) override {
    if (list_ && slots.size() <= SiteList::kMaxSites) return Index::Build(slots);
    list_.reset();
    std::vector<Site> sites;
    sites.reserve(slots.size());
    for (size_t slot = 0; slot < slots.size(); ++slot) sites.push_back(SiteOf(*slots[slot]));
    tree_.Build(sites);
    for (size_t slot = 0; slot < slots.size(); ++slot) {
      const Traits traits = Register(*slots[slot]);
      tree_.SetTraits(slot, traits, encoder_.columns());
    }
  }

  void Remove(const Waiter& waiter, const Waiter& /*last*/) override {
    if (list_) return list_->Remove(waiter.slot);
    tree_.Remove(waiter.slot);
    encoder_.Remove(waiter);
    with_radius_ -= HasRadius(waiter);
  }

  void Search(const Slots& slots, Shortlist& shortlist) const override {
    Demands demands;
    if (!encoder_.FindDemands(shortlist.seeker(), demands)) return;
    const double reach = locations_
                             ? std::min(max_distance_, shortlist.seeker().visit.max_distance())
                             : max_distance_;
    const Probe probe{.point = PointOf(shortlist.seeker()),
                      .gain = SignedValue(shortlist.seeker().visit),
                      .cost = cost_ < kTiny ? 0 : cost_ * kKmPerChord,
                      .max_chord = std::max(reach, kTiny) / kKmPerChord,
                      .min_utility = shortlist.rules().min_utility,
                      .priced = shortlist.priced()};
    if (list_) {
      if (shortlist.rules().size == 1 && !seeks_one_) seeks_one_ = true;
      return list_->Search(probe, cost_, reach, slots, shortlist);
    }
    if (tree_.size() == 0) return;
    Demands fused;
    if (demands.count > 1) encoder_.FuseBounds(fused = demands);
    const Demands& leaf_demands = fused.empty() ? demands : fused;
    const auto descend = [&]<typename Taker>(Taker& taker) {
      Descent<Taker>{tree_, taker, demands, leaf_demands, cost_, reach, probe}.Visit(*tree_.root());
    };
    if (SeeksLeaderFirst(shortlist)) {
      ToLeader leader{slots, shortlist.rules()};
      descend(leader);
      if (leader.waiter == nullptr) return;
      if (leader.token < kMaxExactToken) shortlist.Offer(*leader.waiter, leader.utility);
      if (!shortlist.Unordered().empty()) return;
    }
    ToShortlist taker{slots, shortlist};
    descend(taker);
  }

  bool ReadsOnlyNumbers() const override { return true; }
  // The worst case: a seeker whom nobody suits visits everyone.
  size_t CostPerAgent() const override { return locations_ ? 11 : 8; }

 private:
  Site SiteOf(const Waiter& waiter) const {
    const auto [x, y, z] = PointOf(waiter);
    const auto token = static_cast<double>(std::min(waiter.token, kMaxExactToken));
    return {{x, y, z, SignedValue(waiter.visit), waiter.price, token}, waiter.slot};
  }

  Traits Register(const Waiter& waiter) {
    with_radius_ += HasRadius(waiter);
    return encoder_.Add(waiter);
  }

  static bool HasRadius(const Waiter& waiter) {
    return waiter.picky && waiter.visit.max_distance() != kNever;
  }

  // It must be likely to stand: the tree knows neither exclusions nor its own agents' radii.
  bool SeeksLeaderFirst(const Shortlist& shortlist) const {
    const Shortlist::Rules& rules = shortlist.rules();
    return tree_.size() > SpatialTree::kCachedSites && rules.size == 1 &&
           rules.order != Shortlist::Order::kAge && rules.max_token == UINT64_MAX &&
           with_radius_ <= tree_.size() / 8;
  }

  UnitVector PointOf(const Waiter& waiter) const {
    const std::optional<Location> location = waiter.visit.location();
    return locations_ && location ? ToUnitVector(*location) : UnitVector{1, 0, 0};
  }

  double cost_;
  double max_distance_;
  bool locations_;
  size_t with_radius_ = 0;
  TraitEncoder encoder_{/*sifts_by_place=*/false};
  std::optional<SiteList> list_;  // It stands in for the tree until that is first needed.
  mutable std::atomic<bool> seeks_one_ = false;  // Someone has searched the list for one mate.
  SpatialTree tree_;
};

}  // namespace

std::unique_ptr<Index> MakeSpatialIndex(const SurplusUtility& utility, bool locations) {
  return std::make_unique<SpatialIndex>(utility, locations);
}

}  // namespace matcher::internal
