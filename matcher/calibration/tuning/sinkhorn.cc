#include "matcher/calibration/tuning/sinkhorn.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace matcher {
namespace {

constexpr int kRounds = 60;

// Small beside both the utilities and their spread. The constants were chosen on the taxi and GloVe
// logs of docs/policies.md.
double Temperature(const std::vector<PairEdge>& edges, double typical_utility) {
  double deviation = 0;
  for (const PairEdge& edge : edges)
    deviation += std::abs(edge.utility - typical_utility) / static_cast<double>(edges.size());
  return std::clamp(0.05 * deviation, 5e-4 * typical_utility, 0.015 * typical_utility);
}

// Exponentials are the cost of the method, so each pair's is taken at one set of prices, and then
// only multiplied by a factor for how far its two prices have moved.
class Balance {
 public:
  // The first prices leave no pair a surplus, and each agent a pair without a loss, or no price.
  Balance(const std::vector<PairEdge>& edges, size_t agents)
      : edges_(edges), prices_(agents), moves_(agents), factors_(agents), sums_(agents) {
    for (const Side side : kSides) {
      for (const PairEdge& edge : edges) {
        double& price = prices_[edge.ends[side]];
        price = std::max(price, edge.utility - prices_[edge.ends[Opposite(side)]]);
      }
      std::vector<bool> has_pairs(agents);
      for (const PairEdge& edge : edges) has_pairs[edge.ends[side]] = true;
      for (uint32_t agent = 0; agent < agents; ++agent) {
        if (has_pairs[agent]) members_[side].push_back(agent);
      }
    }
  }

  void PlayRound(double temperature) {
    if (temperature != temperature_ || drift_ > kMaxDrift) TakeExponentials(temperature);
    drift_ = 0;
    Reprice<Side::kBuyer>();
    Reprice<Side::kSeller>();
  }

  std::vector<double> Prices() && {
    Settle();
    return std::move(prices_);
  }

 private:
  // In units of the temperature.
  static constexpr double kNegligible = -18;
  static constexpr double kMaxDrift = 8;

  struct Term {
    BySide<uint32_t> ends;
    float weight;
  };

  void Settle() {
    for (size_t i = 0; i < prices_.size(); ++i)
      prices_[i] = std::max(0.0, prices_[i] + temperature_ * std::exchange(moves_[i], 0));
  }

  void TakeExponentials(double temperature) {
    Settle();
    temperature_ = temperature;
    const double inverse = 1 / temperature;
    std::ranges::fill(factors_, 1);
    alone_.clear();
    for (const double price : prices_) alone_.push_back(std::exp(-price * inverse));
    // Which pairs count is hard to predict, so they are listed without branching.
    terms_.resize(edges_.size() + 1);
    size_t count = 0;
    for (const auto& [ends, utility] : edges_) {
      const double exponent = (utility - prices_[ends.buyer] - prices_[ends.seller]) * inverse;
      terms_[count] = {ends, static_cast<float>(std::clamp(exponent, kNegligible, kMaxDrift))};
      count += exponent > kNegligible;
    }
    term_count_ = count;
    for (size_t i = 0; i < count; ++i) terms_[i].weight = std::exp(terms_[i].weight);
  }

  template <Side kSide>
  void Reprice() {
    for (const uint32_t agent : members_[kSide]) sums_[agent] = alone_[agent];
    // An arrival's terms come together, and are quicker to add up in a register.
    for (size_t i = 0; i < term_count_;) {
      const uint32_t agent = terms_[i].ends[kSide];
      double sum = sums_[agent];
      do {
        sum += terms_[i].weight * factors_[terms_[i].ends[Opposite(kSide)]];
      } while (++i < term_count_ && terms_[i].ends[kSide] == agent);
      sums_[agent] = sum;
    }
    double fall = 0;
    for (const uint32_t agent : members_[kSide]) {
      // With all its pairs left out, it falls only as far as they could have let it.
      const double sum = std::max(sums_[agent], std::exp(kNegligible));
      factors_[agent] = 1 / sum;
      moves_[agent] = std::log(sum);
      fall = std::max(fall, -moves_[agent]);
    }
    drift_ = std::max(drift_, fall);
  }

  const std::vector<PairEdge>& edges_;
  BySide<std::vector<uint32_t>> members_;
  double temperature_ = 0;
  double drift_ = 0;  // The furthest that a price has fallen.
  std::vector<Term> terms_;
  size_t term_count_ = 0;
  // By agent. A price is its entry in prices_, plus its move times the temperature.
  std::vector<double> prices_;
  std::vector<double> moves_;
  std::vector<double> factors_;
  std::vector<double> alone_;  // The term for staying unmatched.
  std::vector<double> sums_;
};

}  // namespace

std::optional<std::vector<double>> BalancePrices(const std::vector<PairEdge>& edges, size_t agents,
                                                 double typical_utility) {
  const double temperature = Temperature(edges, typical_utility);
  if (!std::isnormal(temperature)) return std::nullopt;
  Balance balance(edges, agents);
  for (int round = 0; round < kRounds; ++round) {
    // Prices move by about the temperature in a round, so it starts high.
    balance.PlayRound(temperature * std::max(1, 4 - (round + 2) / 5));
  }
  return std::move(balance).Prices();
}

}  // namespace matcher
