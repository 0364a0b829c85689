// Every event changes the gap, buyers less sellers, by one, so the states of one gap form a level.
// The chain is solved on a window of states, which grows until its edge is hardly ever reached.
#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <deque>
#include <map>
#include <numeric>

#include "absl/container/flat_hash_map.h"
#include "matcher/theory/chain.h"
#include "matcher/theory/levels.h"

namespace matcher::internal {
namespace {

// The share of its time that the chain may spend on the window's edge.
constexpr double kMaxEdgeProbability = 1e-5;
// The smallest step by which an edge of the window moves.
constexpr int64_t kMargin = 4;

using Laws = std::vector<std::vector<double>>;

// The states with this gap and from `low` to `high` buyers.
struct Span {
  int64_t gap = 0;
  int64_t low = 0;
  int64_t high = 0;

  int64_t width() const { return high - low + 1; }
  // The fewest buyers that this gap allows.
  int64_t floor() const { return std::max<int64_t>(gap, 0); }
  // A move out of the window lands on its nearest state.
  size_t Nearest(int64_t buyers) const { return std::clamp(buyers, low, high) - low; }
};

class WindowSolver {
 public:
  WindowSolver(const MarketModel& model, const Prospects& prospects, WorkBudget& budget)
      : model_(model),
        prospects_(prospects),
        budget_(budget),
        // For correlated utilities each chance is an integral.
        work_per_new_level_(model.utility.kind() == Distribution::Kind::kCorrelated ? 5e4 : 1e4) {}

  std::optional<BySide<PoolLaw>> Solve(const Prediction& rough) {
    const int64_t gap = std::llround(rough.sides.buyer.pool - rough.sides.seller.pool);
    const double deviation =
        std::sqrt((model_.arrival_rate.buyer + model_.arrival_rate.seller) /
                  (2 * std::max(model_.abandon_rate.buyer, model_.abandon_rate.seller)));
    const int64_t reach = kMargin + std::llround(5 * deviation);
    if (!budget_.Spend(2 * static_cast<double>(reach) * work_per_new_level_)) return std::nullopt;
    for (int64_t i = -reach; i <= reach; ++i) window_.push_back(SpanAt(gap + i));

    while (budget_.Spend(WorkToSolve())) {
      const Laws laws = SolveLevels(Levels());
      if (EdgeProbability(laws) <= kMaxEdgeProbability) return Marginals(laws);
      if (!Grow(laws)) break;
    }
    return std::nullopt;
  }

 private:
  struct Flows {
    BySide<double> joining;
    BySide<double> leaving;
  };

  double MatchChance(Side side, int64_t pool) {
    const auto [entry, added] = chances_[side].try_emplace(pool);
    if (added) entry->second = prospects_.chance(side, static_cast<double>(pool));
    return entry->second;
  }

  // In units of the total arrival rate.
  Flows FlowsAt(int64_t gap, int64_t buyers) {
    const BySide<int64_t> pools{buyers, buyers - gap};
    const double unit = model_.arrival_rate.buyer + model_.arrival_rate.seller;
    Flows flows;
    for (const Side side : kSides) {
      const Side other = Opposite(side);
      const double rate = model_.arrival_rate[side] / unit;
      const double chance = MatchChance(side, pools[other]);
      flows.joining[side] = rate * (1 - chance);
      flows.leaving[other] =
          rate * chance + static_cast<double>(pools[other]) * (model_.abandon_rate[other] / unit);
    }
    return flows;
  }

  // A few states around the one where as many agents join as leave.
  Span SpanAt(int64_t gap) {
    const int64_t floor = Span{.gap = gap}.floor();
    int64_t center = floor;
    const auto largest = static_cast<int64_t>(LargestIdlePool(model_));
    for (auto step = static_cast<int64_t>(std::bit_floor<uint64_t>(largest)); step > 0; step /= 2) {
      const auto [joining, leaving] = FlowsAt(gap, center + step);
      if (joining.buyer + joining.seller > leaving.buyer + leaving.seller) center += step;
    }
    return {gap, std::max(center - kMargin, floor), center + kMargin};
  }

  double WorkToSolve() const {
    double work = 0;
    for (const Span& span : window_) {
      const auto width = static_cast<double>(span.width());
      work += width * (width * (width + 40) + 600);
    }
    return work;
  }

  std::vector<Level> Levels() {
    std::vector<Level> levels(window_.size());
    for (size_t k = 0; k < window_.size(); ++k) {
      const Span& above = window_[std::min(k + 1, window_.size() - 1)];
      const Span& below = window_[k > 0 ? k - 1 : 0];
      for (int64_t buyers = window_[k].low; buyers <= window_[k].high; ++buyers) {
        const auto [joining, leaving] = FlowsAt(window_[k].gap, buyers);
        levels[k].push_back({.up = {Move{above.Nearest(buyers + 1), joining.buyer},
                                    Move{above.Nearest(buyers), leaving.seller}},
                             .down = {Move{below.Nearest(buyers), joining.seller},
                                      Move{below.Nearest(buyers - 1), leaving.buyer}}});
      }
    }
    return levels;
  }

  // An empty pool is a real boundary of the chain, so it does not count as the window's edge.
  double AtLowEdge(const Laws& laws, size_t k) const {
    return window_[k].low > window_[k].floor() ? laws[k].front() : 0;
  }

  static double Sum(const std::vector<double>& law) {
    return std::accumulate(law.begin(), law.end(), 0.0);
  }

  // The first and last levels stand for a whole tail of levels each.
  double EndWeight() const { return static_cast<double>(window_.size()) / 20; }

  double EdgeProbability(const Laws& laws) const {
    double sum = EndWeight() * (Sum(laws.front()) + Sum(laws.back()));
    for (size_t k = 0; k < laws.size(); ++k) sum += AtLowEdge(laws, k) + laws[k].back();
    return sum;
  }

  // Widens the window at each edge that holds more than its share of kMaxEdgeProbability.
  bool Grow(const Laws& laws) {
    const double allowed = kMaxEdgeProbability / static_cast<double>(4 * window_.size());
    for (size_t k = 0; k < laws.size(); ++k) {
      Span& span = window_[k];
      const int64_t growth = std::max(span.width() / 2, kMargin);
      if (AtLowEdge(laws, k) > allowed) span.low = std::max(span.low - growth, span.floor());
      if (laws[k].back() > allowed) span.high += growth;
    }
    const size_t growth = window_.size() / 8 + kMargin;
    const size_t lower = EndWeight() * Sum(laws.front()) > kMaxEdgeProbability / 4 ? growth : 0;
    const size_t higher = EndWeight() * Sum(laws.back()) > kMaxEdgeProbability / 4 ? growth : 0;
    if (!budget_.Spend(static_cast<double>(lower + higher) * work_per_new_level_)) return false;
    for (size_t i = 0; i < lower; ++i) window_.push_front(SpanAt(window_.front().gap - 1));
    for (size_t i = 0; i < higher; ++i) window_.push_back(SpanAt(window_.back().gap + 1));
    return true;
  }

  BySide<PoolLaw> Marginals(const Laws& laws) const {
    BySide<std::map<int64_t, double>> sums;
    for (size_t k = 0; k < laws.size(); ++k) {
      int64_t buyers = window_[k].low;
      for (const double probability : laws[k]) {
        sums.buyer[buyers] += probability;
        sums.seller[buyers - window_[k].gap] += probability;
        ++buyers;
      }
    }
    BySide<PoolLaw> pools;
    for (const Side side : kSides) {
      for (const auto& [size, sum] : sums[side]) {
        pools[side].push_back({static_cast<double>(size), sum});
      }
    }
    return pools;
  }

  const MarketModel& model_;
  const Prospects& prospects_;
  WorkBudget& budget_;
  double work_per_new_level_;
  std::deque<Span> window_;  // Consecutive gaps, lowest first.
  BySide<absl::flat_hash_map<int64_t, double>> chances_;
};

}  // namespace

std::optional<BySide<PoolLaw>> SolveGeneralChain(const MarketModel& model,
                                                 const Prospects& prospects,
                                                 const Prediction& rough, WorkBudget& budget) {
  return WindowSolver(model, prospects, budget).Solve(rough);
}

}  // namespace matcher::internal
