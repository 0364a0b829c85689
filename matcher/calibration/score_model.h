// Predicts the score of a pair from the scores that its buyer and its seller had with others.
#pragma once

#include <cstdint>
#include <vector>

#include "matcher/base/random.h"
#include "matcher/log/market_log.h"

namespace matcher {

// Models a score as the sum of a buyer's part, a seller's part and the pair's own part, each with
// any distribution. The sum may hold for the raw scores, their logarithms or their normal scores.
// The model picks the scale on which the pair's part depends least on the agents' parts.
class ScoreModel {
 public:
  // The log must have pairs.
  ScoreModel(const MarketLog& log, Random& random);

  // Always one of the log's scores.
  double Draw(BySide<uint32_t> rows, Random& random) const;

 private:
  std::vector<double> scores_;       // Sorted.
  std::vector<double> scaled_;       // The same scores on the chosen scale.
  std::vector<double> agent_parts_;  // By row: one draw of its part, given its scores.
  std::vector<double> pair_parts_;
};

}  // namespace matcher
