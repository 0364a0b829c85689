#include "matcher/policy/batch/batch.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "matcher/base/hash_tables.h"
#include "matcher/base/random.h"
#include "matcher/policy/batch/assignment.h"
#include "matcher/policy/batch/priced_rounds.h"
#include "matcher/policy/batch/seniority.h"

namespace matcher::internal {
namespace {

void SortOldestFirst(Members& members) {
  std::sort(members.begin(), members.end(),
            [](const Waiter* a, const Waiter* b) { return a->token < b->token; });
}

size_t DivideUp(size_t a, size_t b) { return (a + b - 1) / b; }

class BatchSolver {
 public:
  BatchSolver(double floor, double min_utility, const MakeEmptyIndex& make_index,
              const BatchLimits& limits, double now)
      : floor_(floor),
        min_utility_(min_utility),
        now_(now),
        make_index_(make_index),
        limits_(limits) {}

  BatchResult Run(const BySide<Members>& members, const BySide<Pool>& pools) && {
    Solve(members, pools);
    const auto tried = [](const BatchPair& pair) {
      return HaveTried(*pair.waiters.buyer, *pair.waiters.seller);
    };
    if (std::ranges::any_of(result_.pairs, tried)) {
      result_ = {};
      untried_only_ = true;
      Solve(members, pools);
      untried_only_ = false;
      Solve(Unmatched(members), pools);
    }
    if (pools.seller.index().ReadsOnlyNumbers()) {
      for (Side side : kSides) OrderEqualAgents(members[side], now_, result_.pairs);
    }
    std::sort(result_.pairs.begin(), result_.pairs.end(),
              [](const BatchPair& a, const BatchPair& b) {
                return a.waiters.buyer->token < b.waiters.buyer->token;
              });
    return std::move(result_);
  }

 private:
  struct Edge {
    BySide<uint32_t> places;  // Indexes into the members.
    double utility = 0;
    double rank = 0;  // With its priority.
  };

  Shortlist::Rules RulesFor(size_t count) const {
    return {.size = count,
            .min_utility = min_utility_,
            .min_rank = Above(floor_),
            .untried_only = untried_only_,
            .now = now_};
  }

  // Given scores already form a sparse graph, and their index cannot be built for a subset of
  // agents.
  void SolveScored(const BySide<Members>& members, const Pool& sellers) {
    HashMap<const Waiter*, uint32_t> columns;
    for (const Waiter* seller : members.seller) columns.emplace(seller, columns.size());
    std::vector<Edge> edges;
    for (uint32_t row = 0; row < members.buyer.size(); ++row) {
      shortlist_.Reset(*members.buyer[row], RulesFor(SIZE_MAX));
      sellers.Search(shortlist_);
      for (const Mate& mate : shortlist_.Ranked()) {
        if (const auto found = columns.find(mate.waiter); found != columns.end()) {
          edges.push_back({{row, found->second}, mate.utility, mate.rank});
        }
      }
    }
    Match(members, Side::kBuyer, edges, limits_.solver_edges);
  }

  void Solve(const BySide<Members>& members, const BySide<Pool>& pools) {
    if (members.buyer.empty() || members.seller.empty()) return;
    const Index& index = pools.seller.index();
    const size_t cost_per_pair = index.CostPerAgent();
    if (cost_per_pair == 0) return SolveScored(members, pools.seller);
    const Side thin = members.buyer.size() <= members.seller.size() ? Side::kBuyer : Side::kSeller;
    const size_t thin_count = members[thin].size();
    const size_t search_work = members.buyer.size() * members.seller.size() * cost_per_pair;
    std::vector<Edge> edges;
    // Each of n agents needs only its n best mates: the others cannot take them all.
    if (search_work <= limits_.search_work &&
        FindAllEdges(members, thin, pools[Opposite(thin)], edges)) {
      Match(members, thin, edges, limits_.solver_edges);
      return;
    }
    result_.approximate = true;
    edges = {};
    if (index.SharesPasses() && SolveByPrices(members, thin, search_work)) return;
    // Where even the search would take too long, each agent sees only its own group.
    const size_t groups = std::min(thin_count, DivideUp(2 * search_work, limits_.search_work));
    for (size_t group = 0; group < groups; ++group) {
      for (Side side : kSides)
        FindEdges(members, side, limits_.candidates, group, groups, SIZE_MAX, edges);
    }
    const auto key = [&](const Edge& edge) {
      return std::pair(edge.places[thin], edge.places[Opposite(thin)]);
    };
    std::sort(edges.begin(), edges.end(),
              [&](const Edge& a, const Edge& b) { return key(a) < key(b); });
    // Scattered edges are read far more slowly than the rows of a dense problem.
    Match(members, thin, edges, limits_.solver_edges / 32);
    MatchLeftovers(members, thin);
  }

  // False, with nobody matched, if the method does not suit these members.
  bool SolveByPrices(const BySide<Members>& members, Side thin, size_t search_work) {
    const size_t groups =
        std::min(members[thin].size(), DivideUp(search_work, limits_.shared_work));
    double bound = 0;
    for (size_t group = 0; group < groups; ++group) {
      const std::optional<double> own = MatchInRounds(
          {Deal(members.buyer, group, groups), Deal(members.seller, group, groups)}, thin, groups);
      if (!own && group == 0) return false;
      bound += own.value_or(0);
    }
    // If few agents are left, matching them all together does better than small groups.
    const BySide<Members> left = Unmatched(members);
    if (2 * left[thin].size() < members[thin].size() / groups) MatchInRounds(left, thin, 1);
    MatchLeftovers(left, thin);
    if (groups > 1 || !(bound > 0 && bound < kNever)) return true;
    double total = 0;
    for (const BatchPair& pair : result_.pairs) total += pair.utility - floor_;
    result_.gap = std::max(0.0, 1 - total / bound);
    return true;
  }

  // Adds the pairs to the result, and returns RoundsResult::bound.
  std::optional<double> MatchInRounds(const BySide<Members>& members, Side thin, size_t groups) {
    const std::optional<RoundsResult> solved =
        SolveInRounds(members[thin], members[Opposite(thin)],
                      {floor_, std::max(floor_, min_utility_), limits_.solver_edges / 32 / groups,
                       untried_only_, now_},
                      make_index_);
    if (!solved) return std::nullopt;
    for (const auto& [row, column, utility] : solved->pairs) {
      BatchPair& pair = result_.pairs.emplace_back(BatchPair{.utility = utility});
      pair.waiters[thin] = members[thin][row];
      pair.waiters[Opposite(thin)] = members[Opposite(thin)][column];
    }
    return solved->bound;
  }

  BySide<Members> Unmatched(BySide<Members> members) const {
    HashSet<const Waiter*> matched;
    for (const BatchPair& pair : result_.pairs) {
      for (Side side : kSides) matched.insert(pair.waiters[side]);
    }
    for (Side side : kSides)
      std::erase_if(members[side], [&](const Waiter* waiter) { return matched.contains(waiter); });
    return members;
  }

  // Returns false if there are more edges than an exact solution may hold.
  bool FindAllEdges(const BySide<Members>& members, Side thin, const Pool& thick_pool,
                    std::vector<Edge>& edges) {
    const Members& thick = members[Opposite(thin)];
    const size_t count = members[thin].size();
    if (thick.size() < thick_pool.size())
      return FindEdges(members, thin, count, 0, 1, limits_.exact_pairs, edges);
    std::vector<uint32_t> places(thick.size());
    for (uint32_t place = 0; place < thick.size(); ++place) places[thick[place]->slot] = place;
    for (size_t place = 0; place < count && edges.size() <= limits_.exact_pairs; ++place)
      AddEdges(
          members, thin, place, count, thick_pool, [&](size_t slot) { return places[slot]; },
          edges);
    return edges.size() <= limits_.exact_pairs;
  }

  // Appends the `count` best mates within a group for each of its agents of `side`. Gives up, and
  // returns false, at more than `max_edges`.
  bool FindEdges(const BySide<Members>& members, Side side, size_t count, size_t group,
                 size_t groups, size_t max_edges, std::vector<Edge>& edges) {
    const StandIns others(Deal(members[Opposite(side)], group, groups), make_index_);
    for (size_t place = group; place < members[side].size(); place += groups) {
      AddEdges(
          members, side, place, count, others.pool(),
          [&](size_t slot) { return group + slot * groups; }, edges);
      if (edges.size() > max_edges) return false;
    }
    return true;
  }

  // Appends the edges of one member. `place_of` maps a slot of `others` to an index into the
  // members.
  template <typename PlaceOf>
  void AddEdges(const BySide<Members>& members, Side side, size_t place, size_t count,
                const Pool& others, PlaceOf place_of, std::vector<Edge>& edges) {
    shortlist_.Reset(*members[side][place], RulesFor(count));
    others.Search(shortlist_);
    const auto add = [&](size_t other, const Mate& mate) {
      Edge& edge = edges.emplace_back(Edge{.utility = mate.utility, .rank = mate.rank});
      edge.places[side] = static_cast<uint32_t>(place);
      edge.places[Opposite(side)] = static_cast<uint32_t>(other);
    };
    if (count <= Shortlist::kMaxSorted) {
      for (const Mate& mate : shortlist_.Unordered()) add(place_of(mate.waiter->slot), mate);
      return;
    }
    // The order of edges breaks ties, but the order of a long shortlist depends on its pool's
    // history and on the instruction set. So add these edges in the members' order.
    found_.resize(DivideUp(members[Opposite(side)].size(), 64));
    mates_.resize(members[Opposite(side)].size());
    for (const Mate& mate : shortlist_.Unordered()) {
      const size_t other = place_of(mate.waiter->slot);
      found_[other / 64] |= uint64_t{1} << other % 64;
      mates_[other] = &mate;
    }
    for (size_t word = 0; word < found_.size(); ++word) {
      for (uint64_t& bits = found_[word]; bits != 0; bits &= bits - 1) {
        const size_t other = 64 * word + std::countr_zero(bits);
        add(other, *mates_[other]);
      }
    }
  }

  // `edges` are in the order of their places on `row_side`.
  void Match(const BySide<Members>& members, Side row_side, const std::vector<Edge>& edges,
             size_t budget) {
    BipartiteGraph graph(members[Opposite(row_side)].size());
    for (const Edge& edge : edges) {
      while (graph.row_count() < edge.places[row_side]) graph.EndRow();
      graph.AddEdge(edge.places[Opposite(row_side)], std::min(edge.rank - floor_, kMaxWeight));
    }
    graph.EndRow();
    Assignment assignment = Assign(graph, budget);
    PreferEarlier(graph, assignment, budget);
    result_.approximate |= !assignment.exact;
    for (size_t index : assignment.row_edges) {
      if (index == kNoEdge) continue;
      const Edge& edge = edges[index];
      result_.pairs.push_back(
          {{members.buyer[edge.places.buyer], members.seller[edge.places.seller]}, edge.utility});
    }
  }

  // When a few agents are everyone's best candidates, most are left over. They meet in small
  // groups, where every pair is considered.
  void MatchLeftovers(const BySide<Members>& everyone, Side thin) {
    const BySide<Members> members = Unmatched(everyone);
    const size_t groups = DivideUp(members[thin].size(), limits_.leftover_group);
    for (size_t group = 0; group < groups; ++group) {
      const BySide<Members> part{Deal(members.buyer, group, groups),
                                 Deal(members.seller, group, groups)};
      std::vector<Edge> edges;
      FindEdges(part, thin, limits_.leftover_group, 0, 1, SIZE_MAX, edges);
      Match(part, thin, edges, limits_.solver_edges / groups);
    }
  }

  double floor_;
  double min_utility_;
  double now_;
  const MakeEmptyIndex& make_index_;
  BatchLimits limits_;
  bool untried_only_ = false;
  Shortlist shortlist_;
  // Indexed like the members: a bit for each mate of the current agent, and that mate.
  std::vector<uint64_t> found_;
  std::vector<const Mate*> mates_;
  BatchResult result_;
};

}  // namespace

BatchResult SolveBatch(const BySide<Pool>& pools, const BatchRule& rule, uint64_t number,
                       double min_utility, const MakeEmptyIndex& make_index,
                       const BatchLimits& limits, double now) {
  const size_t thin_count = std::min(pools.buyer.size(), pools.seller.size());
  if (thin_count == 0) return {};
  BySide<Members> members{pools.buyer.waiters(), pools.seller.waiters()};
  for (Side side : kSides) {
    SortOldestFirst(members[side]);
    if (rule.seed && members[side].size() > thin_count) {
      Random(*rule.seed, number).Shuffle(members[side]);
      members[side].resize(thin_count);
      SortOldestFirst(members[side]);
    }
  }
  return BatchSolver(rule.floor, min_utility, make_index, limits, now).Run(members, pools);
}

}  // namespace matcher::internal
