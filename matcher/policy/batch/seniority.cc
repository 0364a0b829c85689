#include "matcher/policy/batch/seniority.h"

#include <algorithm>
#include <array>
#include <compare>
#include <cstdint>
#include <limits>
#include <numeric>
#include <span>
#include <tuple>
#include <utility>

#include "matcher/base/hash_tables.h"

namespace matcher::internal {
namespace {

constexpr uint32_t kNoLink = UINT32_MAX;

// The tight edges, and the matching on them. Part 0 is the rows, and part 1 the columns.
class TightGraph {
 public:
  TightGraph(const BipartiteGraph& graph, Assignment& assignment, size_t edge_budget)
      : graph_(graph), assignment_(assignment), budget_(edge_budget) {
    // The duals carry rounding errors, so this is generous, and each exchange is checked by itself.
    constexpr double kTight = 1 + 1e-9;
    matches_[0].assign(graph.row_count(), kNoLink);
    matches_[1].assign(graph.column_count, kNoLink);
    for (uint32_t row = 0; row < graph.row_count(); ++row) {
      for (size_t edge = graph.row_starts[row]; edge < graph.row_starts[row + 1]; ++edge) {
        const uint32_t column = graph.columns[edge];
        if (edge == assignment.row_edges[row]) {
          matches_[0][row] = matches_[1][column] = static_cast<uint32_t>(links_.size());
        } else if (assignment.row_duals[row] + assignment.column_duals[column] >
                   kTight * graph.weights[edge]) {
          continue;
        }
        links_.push_back({{row, column}, edge});
      }
    }
  }

  void PreferEarlier(size_t part) {
    const auto loose = [&](const Link& link) { return matches_[part][link.ends[part]] == kNoLink; };
    if (std::ranges::none_of(links_, loose)) return;
    const size_t count = matches_[part].size();
    starts_.assign(count + 1, 0);
    for (const Link& link : links_) ++starts_[link.ends[part]];
    std::inclusive_scan(starts_.begin(), starts_.end(), starts_.begin());
    adjacent_.resize(links_.size());
    for (auto link = static_cast<uint32_t>(links_.size()); link-- > 0;)
      adjacent_[--starts_[links_[link].ends[part]]] = link;
    paths_.assign(count, {});
    for (uint32_t node = 0; node < count && edges_read_ <= budget_; ++node) {
      // Nodes that a failed search reached cannot help a later search either, so they stay marked.
      if (matches_[part][node] != kNoLink || !Seat(part, node)) continue;
      for (const uint32_t reached : queue_) paths_[reached] = {};
    }
    for (size_t row = 0; row < matches_[0].size(); ++row)
      assignment_.row_edges[row] =
          matches_[0][row] != kNoLink ? links_[matches_[0][row]].edge : kNoEdge;
  }

 private:
  struct Link {
    std::array<uint32_t, 2> ends;
    size_t edge;
  };
  // How a node would lose its mate.
  struct Path {
    bool loses_weight() const { return gain < -4 * std::numeric_limits<double>::epsilon() * sum; }

    uint32_t link = kNoLink;  // The link by which another node takes that mate.
    double gain = 0;
    double sum = 0;  // Of the weights in `gain`, which bounds its rounding error.
  };

  double WeightOf(uint32_t link) const { return graph_.weights[links_[link].edge]; }

  // Matches `start` if that displaces either nobody or a later node. Returns whether it did.
  bool Seat(size_t part, uint32_t start) {
    queue_.assign(1, start);
    for (size_t next = 0; next < queue_.size(); ++next) {
      const uint32_t node = queue_[next];
      for (size_t i = starts_[node]; i < starts_[node + 1]; ++i, ++edges_read_) {
        const uint32_t link = adjacent_[i];
        const uint32_t held = matches_[1 - part][links_[link].ends[1 - part]];
        const double lost = held != kNoLink ? WeightOf(held) : 0;
        const Path path{link, paths_[node].gain + (WeightOf(link) - lost),
                        paths_[node].sum + WeightOf(link) + lost};
        const uint32_t holder = held != kNoLink ? links_[held].ends[part] : kNoLink;
        if (holder != kNoLink && paths_[holder].link != kNoLink) continue;
        if (holder > start && !path.loses_weight()) {
          if (holder != kNoLink) matches_[part][holder] = kNoLink;
          Shift(part, link);
          return true;
        }
        if (holder == kNoLink) continue;
        paths_[holder] = path;
        queue_.push_back(holder);
      }
    }
    return false;
  }

  void Shift(size_t part, uint32_t link) {
    for (; link != kNoLink; link = paths_[links_[link].ends[part]].link)
      matches_[0][links_[link].ends[0]] = matches_[1][links_[link].ends[1]] = link;
  }

  const BipartiteGraph& graph_;
  Assignment& assignment_;
  const size_t budget_;
  size_t edges_read_ = 0;
  std::vector<Link> links_;
  std::array<std::vector<uint32_t>, 2> matches_;  // Each node's link.
  // Scratch space for the part (rows or columns) that is being settled.
  std::vector<size_t> starts_;
  std::vector<uint32_t> adjacent_;
  std::vector<Path> paths_;
  std::vector<uint32_t> queue_;
};

std::partial_ordering CompareTraits(const Waiter& a, const Waiter& b) {
  const auto numbers = [](const Waiter& waiter) {
    const Location place = waiter.visit.location().value_or(Location{});
    return std::tuple(waiter.visit.value(), place.latitude, place.longitude, waiter.classes.own,
                      waiter.classes.accepts, waiter.visit.ready_time(),
                      waiter.visit.latest_start_time());
  };
  if (const auto order = numbers(a) <=> numbers(b); std::is_neq(order)) return order;
  const std::span<const float> left = a.visit.features();
  const std::span<const float> right = b.visit.features();
  return std::lexicographical_compare_three_way(left.begin(), left.end(), right.begin(),
                                                right.end());
}

// `equals` is oldest first, and `pairs` are theirs.
void Reseat(std::span<Waiter* const> equals, std::vector<BatchPair*> pairs, double now) {
  const Side side = equals.front()->side();
  std::ranges::sort(pairs, {}, [&](const BatchPair* pair) {
    return std::pair(-pair->utility, pair->waiters[Opposite(side)]->token);
  });
  // Filters, exclusions and earlier offers can still tell them apart.
  for (size_t i = 0; i < pairs.size(); ++i) {
    const Waiter& mate = *pairs[i]->waiters[Opposite(side)];
    if (equals[i] != pairs[i]->waiters[side] &&
        (ConflictBetween(*equals[i], mate, now) != Conflict::kNone || HaveTried(*equals[i], mate) ||
         HaveTried(*pairs[i]->waiters[side], mate)))
      return;
  }
  for (size_t i = 0; i < pairs.size(); ++i) pairs[i]->waiters[side] = equals[i];
}

}  // namespace

void PreferEarlier(const BipartiteGraph& graph, Assignment& assignment, size_t edge_budget) {
  TightGraph tight(graph, assignment, edge_budget);
  tight.PreferEarlier(0);
  tight.PreferEarlier(1);
}

void OrderEqualAgents(const Members& members, double now, std::vector<BatchPair>& pairs) {
  if (pairs.empty()) return;
  const auto before = [](const Waiter* a, const Waiter* b) {
    return std::is_lt(CompareTraits(*a, *b));
  };
  Members sorted = members;
  std::ranges::stable_sort(sorted, before);
  HashMap<const Waiter*, BatchPair*> pair_of;
  for (auto first = sorted.begin(), last = first; first != sorted.end(); first = last) {
    last = std::find_if(first + 1, sorted.end(),
                        [&](const Waiter* next) { return before(*first, next); });
    if (last - first == 1) continue;
    if (pair_of.empty()) {
      for (BatchPair& pair : pairs) pair_of.emplace(pair.waiters[(*first)->side()], &pair);
    }
    std::vector<BatchPair*> theirs;
    for (const Waiter* equal : std::span(first, last)) {
      if (const auto found = pair_of.find(equal); found != pair_of.end())
        theirs.push_back(found->second);
    }
    Reseat({first, last}, std::move(theirs), now);
  }
}

}  // namespace matcher::internal
