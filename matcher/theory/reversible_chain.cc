// With one utility threshold for both sides, the chain is in detailed balance. Given one pool, the
// other is then a birth-and-death chain, and each pool's law follows from sums over the other.
#include <algorithm>
#include <cmath>

#include "matcher/theory/chain.h"

namespace matcher::internal {
namespace {

// Sums stop at terms this small beside their largest.
constexpr double kNegligible = 1e-13;
constexpr double kWorkPerTerm = 25;
constexpr double kWorkPerSize = 500;

// Finds the law of one side's pool.
class PoolSolver {
 public:
  PoolSolver(const MarketModel& model, Side side, double share, WorkBudget& budget)
      : model_(model), side_(side), decay_(-std::log1p(-share)), budget_(budget) {}

  // Walks both ways from `start` until the weights are negligible.
  std::optional<PoolLaw> Solve(double start) {
    PoolLaw law = {{start, 0}};
    double peak = 0;
    for (const double direction : {-1, 1}) {
      std::reverse(law.begin(), law.end());
      auto [size, log_weight] = law.back();
      while (size + direction >= 0 && log_weight > peak + std::log(kNegligible)) {
        const std::optional<double> log_ratio = LogRatio(std::min(size, size + direction));
        if (!log_ratio) return std::nullopt;
        size += direction;
        log_weight += direction * *log_ratio;
        peak = std::max(peak, log_weight);
        law.push_back({size, log_weight});
      }
    }
    NormaliseLogWeights(law);
    return law;
  }

 private:
  // The chance that an arrival finds nobody acceptable in a pool of this size.
  double Miss(double pool) const {
    if (pool == 0) return 1;
    return pool * decay_ > 100 ? 0 : std::exp(-pool * decay_);
  }

  // The rate at which agents leave a pool, given Miss of it.
  double Outflow(Side side, double pool, double miss) const {
    return pool * model_.abandon_rate[side] + model_.arrival_rate[Opposite(side)] * (1 - miss);
  }

  // The likeliest size of the other pool, when agents join it at this rate.
  double OtherMode(double inflow) const {
    const Side other = Opposite(side_);
    const auto grows_to = [&](double pool) { return Outflow(other, pool, Miss(pool)) <= inflow; };
    double step = 1;
    while (grows_to(step)) step *= 2;
    double mode = 0;
    for (; step >= 1; step /= 2) {
      if (grows_to(mode + step)) mode += step;
    }
    return mode;
  }

  // ln(P(size + 1) / P(size)), from the flows between the two.
  std::optional<double> LogRatio(double size) {
    const Side other = Opposite(side_);
    const double inflow = model_.arrival_rate[other] * Miss(size);
    const double mode = OtherMode(inflow);
    if (!budget_.Spend(kWorkPerSize)) return std::nullopt;
    double total = 0;
    double missed = 0;
    for (double pool = mode, weight = 1; weight > kNegligible; --pool) {
      if (!budget_.Spend(kWorkPerTerm)) return std::nullopt;
      const double miss = Miss(pool);
      total += weight;
      missed += weight * miss;
      if (pool == 0) break;
      weight *= Outflow(other, pool, miss) / inflow;
    }
    for (double pool = mode + 1, weight = 1; weight > kNegligible; ++pool) {
      if (!budget_.Spend(kWorkPerTerm)) return std::nullopt;
      const double miss = Miss(pool);
      weight *= inflow / Outflow(other, pool, miss);
      total += weight;
      missed += weight * miss;
    }
    const double joining = model_.arrival_rate[side_] * (missed / total);
    return std::log(std::max(joining / Outflow(side_, size + 1, Miss(size + 1)), 1e-100));
  }

  const MarketModel& model_;
  Side side_;
  double decay_;
  WorkBudget& budget_;
};

}  // namespace

std::optional<BySide<PoolLaw>> SolveReversibleChain(const MarketModel& model, double share,
                                                    const Prediction& rough, WorkBudget& budget) {
  BySide<PoolLaw> pools;
  for (const Side side : kSides) {
    std::optional<PoolLaw> law =
        PoolSolver(model, side, share, budget).Solve(std::floor(rough.sides[side].pool));
    if (!law) return std::nullopt;
    if (IsBalanced(model)) return BySide<PoolLaw>{*law, *law};
    pools[side] = *std::move(law);
  }
  return pools;
}

}  // namespace matcher::internal
