#include "matcher/calibration/score_model.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>
#include <utility>

#include "matcher/statistics/pairs.h"

namespace matcher {
namespace {

// A density that is constant between a sample's quantiles, with exponential tails beyond the outer
// two.
class QuantileDensity {
 public:
  static constexpr size_t kBins = 24;

  explicit QuantileDensity(std::span<const double> values) {
    constexpr size_t kEnough = 5'000;
    constexpr double kThinnest = 1e-300;
    std::vector<double> sample;
    for (size_t i = 0; i < values.size(); i += 1 + values.size() / kEnough)
      sample.push_back(values[i]);
    std::ranges::sort(sample);
    for (size_t i = 0; i < edges_.size(); ++i) edges_[i] = sample[(i + 1) * sample.size() / kBins];
    widths_.fill(kThinnest);
    for (size_t i = 1; i < edges_.size(); ++i) widths_[i] += edges_[i] - edges_[i - 1];
    const double weight = kBins / static_cast<double>(sample.size());
    for (double value : sample) {
      widths_.front() += weight * std::max(0.0, edges_.front() - value);
      widths_.back() += weight * std::max(0.0, value - edges_.back());
    }
    std::ranges::transform(widths_, logs_.begin(), [](double width) { return -std::log(width); });
  }

  size_t Bin(double value) const {
    return std::ranges::count_if(edges_, [&](double edge) { return edge < value; });
  }
  // The log density, up to a constant.
  double Log(double value) const {
    const size_t bin = Bin(value);
    return logs_[bin] -
           std::max({0.0, edges_.front() - value, value - edges_.back()}) / widths_[bin];
  }
  double spread() const { return edges_[3 * kBins / 4 - 1] - edges_[kBins / 4 - 1]; }

 private:
  std::array<double, kBins - 1> edges_;
  std::array<double, kBins> widths_;
  std::array<double, kBins> logs_;
};

// Splits scores into their parts by stochastic EM. Moments would be biased: an agent with low
// scores stays longer, and so has more of them.
class ScoreSplit {
 public:
  ScoreSplit(const MarketLog& log, std::vector<PairUtility> pairs, Random& random)
      : random_(random),
        pairs_(std::move(pairs)),
        counts_(log.rows.size()),
        agent_parts_(log.rows.size()) {
    for (const PairUtility& pair : pairs_) {
      for (Side side : kSides) ++counts_[RowOf(pair, side)];
    }
    for (uint32_t row = 0; row < counts_.size(); ++row)
      (counts_[row] > 0 ? scored_ : unscored_)[log.rows[row].agent.side].push_back(row);
    if (const std::optional<VarianceShares> shares = SplitVariance(pairs_)) {
      StartFrom(*shares);
      Refine();
    }
    for (Side side : kSides) {
      for (uint32_t row : unscored_[side])
        agent_parts_[row] = agent_parts_[scored_[side][random_.Below(scored_[side].size())]];
    }
  }

  const std::vector<double>& agent_parts() const { return agent_parts_; }
  std::vector<double> PairParts() const {
    std::vector<double> parts;
    for (const PairUtility& pair : pairs_) parts.push_back(pair.utility - AgentsPart(pair));
    return parts;
  }
  // How much the pair's part depends on the agents' parts, as a chi-square statistic. Infinite if
  // there is nothing to split.
  double dependence() const { return dependence_; }

 private:
  static constexpr size_t kQuarters = 4;
  using Table = std::array<std::array<double, kQuarters>, kQuarters>;

  static uint32_t RowOf(const PairUtility& pair, Side side) {
    return side == Side::kBuyer ? pair.buyer : pair.seller;
  }
  double AgentsPart(const PairUtility& pair) const {
    return agent_parts_[pair.buyer] + agent_parts_[pair.seller];
  }

  // Draws the first estimate of each agent's part, assuming that all parts are normal.
  void StartFrom(const VarianceShares& shares) {
    const auto size = static_cast<double>(pairs_.size());
    double mean = 0;
    double variance = 0;
    for (const PairUtility& pair : pairs_) mean += pair.utility / size;
    for (const PairUtility& pair : pairs_) {
      variance += (pair.utility - mean) * (pair.utility - mean) / size;
      for (Side side : kSides) agent_parts_[RowOf(pair, side)] += pair.utility - mean;
    }
    for (Side side : kSides) {
      const double share = side == Side::kBuyer ? shares.buyer : shares.seller;
      for (uint32_t row : scored_[side]) {
        const double weight = share / (counts_[row] * share + 1 - share);
        const double unknown = std::max(0.0, variance * share * (1 - counts_[row] * weight));
        agent_parts_[row] = weight * agent_parts_[row] + std::sqrt(unknown) * random_.Normal();
      }
    }
  }

  void Refine() {
    constexpr size_t kPairVisits = 2'000'000;
    const size_t sweeps = std::clamp<size_t>(kPairVisits / pairs_.size(), 2, 200);
    Table table = {};
    for (size_t sweep = 0; sweep < sweeps; ++sweep) {
      const QuantileDensity own(PairParts());
      if (2 * sweep >= sweeps) Tabulate(own, table);
      for (Side side : kSides) Step(side, own);
    }
    dependence_ = 0;
    for (const auto& row : table) {
      for (double count : row) dependence_ += count * count;
    }
  }

  // One Metropolis step for each agent of a side. Given the other side, they are independent.
  void Step(Side side, const QuantileDensity& own) {
    std::vector<double> parts;
    for (uint32_t row : scored_[side]) parts.push_back(agent_parts_[row]);
    const QuantileDensity prior(parts);
    if (prior.spread() == 0) return;
    std::vector<double> moves(counts_.size());
    std::vector<double> log_odds(counts_.size());
    for (uint32_t row : scored_[side]) {
      moves[row] =
          std::min(prior.spread(), own.spread() / std::sqrt(counts_[row])) * random_.Normal();
      log_odds[row] = prior.Log(agent_parts_[row] + moves[row]) - prior.Log(agent_parts_[row]);
    }
    for (const PairUtility& pair : pairs_) {
      const uint32_t row = RowOf(pair, side);
      const double part = pair.utility - AgentsPart(pair);
      log_odds[row] += own.Log(part - moves[row]) - own.Log(part);
    }
    for (uint32_t row : scored_[side]) {
      if (log_odds[row] > -random_.Exponential()) agent_parts_[row] += moves[row];
    }
  }

  void Tabulate(const QuantileDensity& own, Table& table) const {
    constexpr size_t kBinsPerQuarter = QuantileDensity::kBins / kQuarters;
    std::vector<double> parts;
    for (const PairUtility& pair : pairs_) parts.push_back(AgentsPart(pair));
    const QuantileDensity agents(parts);
    for (size_t i = 0; i < parts.size(); ++i) {
      ++table[agents.Bin(parts[i]) / kBinsPerQuarter]
             [own.Bin(pairs_[i].utility - parts[i]) / kBinsPerQuarter];
    }
  }

  Random& random_;
  const std::vector<PairUtility> pairs_;
  std::vector<double> counts_;  // By row.
  std::vector<double> agent_parts_;
  BySide<std::vector<uint32_t>> scored_;
  BySide<std::vector<uint32_t>> unscored_;
  double dependence_ = kNever;
};

// The sorted scores on each scale. Normal scores come first, as the default that suits any
// distribution.
std::vector<std::vector<double>> ScalesOf(const std::vector<double>& scores, Random& random) {
  std::vector<std::vector<double>> scales = {scores, scores};
  std::ranges::generate(scales.front(), [&] { return random.Normal(); });
  std::ranges::sort(scales.front());
  // Their squares must neither overflow nor vanish.
  const double largest = std::max(-scores.front(), scores.back());
  if (largest > 1e100 || (largest > 0 && largest < 1e-100)) {
    for (double& score : scales.back()) score /= largest;
  }
  if (scores.front() > 0) {
    for (double& score : scales.emplace_back(scores)) score = std::log(score);
  }
  return scales;
}

}  // namespace

ScoreModel::ScoreModel(const MarketLog& log, Random& random) {
  std::vector<PairUtility> pairs;
  for (const ScoredPair& pair : log.pairs)
    pairs.push_back({pair.rows.buyer, pair.rows.seller, pair.utility});
  random.Shuffle(pairs);  // Ties must not be ranked by their rows.
  std::ranges::stable_sort(pairs, {}, &PairUtility::utility);
  for (const PairUtility& pair : pairs) scores_.push_back(pair.utility);

  double least = kNever;
  for (std::vector<double>& scale : ScalesOf(scores_, random)) {
    for (size_t i = 0; i < pairs.size(); ++i) pairs[i].utility = scale[i];
    const ScoreSplit split(log, pairs, random);
    if (!scaled_.empty() && !(split.dependence() < least)) continue;
    least = split.dependence();
    scaled_ = std::move(scale);
    agent_parts_ = split.agent_parts();
    pair_parts_ = split.PairParts();
  }
}

double ScoreModel::Draw(BySide<uint32_t> rows, Random& random) const {
  const double sum = agent_parts_[rows.buyer] + agent_parts_[rows.seller] +
                     pair_parts_[random.Below(pair_parts_.size())];
  size_t nearest = std::lower_bound(scaled_.begin(), scaled_.end() - 1, sum) - scaled_.begin();
  if (nearest > 0 && sum - scaled_[nearest - 1] < scaled_[nearest] - sum) --nearest;
  return scores_[nearest];
}

}  // namespace matcher
