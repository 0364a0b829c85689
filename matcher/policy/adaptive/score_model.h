// Learns each agent's worth from the scores that it has had, and from how many it has had.
//
// An agent's effect is the mean of its scores less its mates' effects, as in Elo's ratings, and
// its reach is its scores over its chances of one. Both are shrunk towards the mean of its side by
// empirical Bayes: the less agents really differ, the less a few scores count.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "matcher/base/hash_tables.h"
#include "matcher/policy/adaptive/problem.h"
#include "matcher/policy/adaptive/score_law.h"

namespace matcher::internal {

struct Rating {
  double scores = 0;
  // Of its scores less its mates' effects and its side's level.
  ByScale mean{};
  ByScale squared_deviations{};
  double log_sum = 0;  // Of its scores themselves.
  // The agents of the other side that it could have had a score with. While it is in its pool, this
  // is relative to that side's count of arrivals.
  double chances = 0;
  bool pooled = false;
};

struct ScoreModel {
  static constexpr size_t kResiduals = 1024;

  struct OfSide {
    HashMap<uint64_t, Rating> ratings;  // By token.
    double arrivals = 0;
    double rated = 0;  // How many of its agents have had a score.
    ByScale level{};   // It moves so that the effects of recent agents have a mean of 0.
    // What Fit last found. A weight is the number of scores or chances that the mean counts for.
    ByScale weight{1000, 1000};
    double reach_weight = 1e9;
  };

  // `opposite` agents wait on the other side, and about `compatible_share` of them pass the classes
  // and filters.
  void OnArrival(Side side, uint64_t token, size_t opposite, double compatible_share);
  // Takes the pairs that can match, and that had no score before.
  void OnScores(Side side, uint64_t token, std::span<const KnownScore> mates);
  void OnEntry(Side side, uint64_t token);
  void OnExit(Side side, uint64_t token);

  // Estimates the law from the agents that have these tokens.
  ScoreLaw Fit(const BySide<std::vector<uint64_t>>& recent);
  // Forgets the agents with lower tokens, unless they wait.
  void ForgetBefore(Side side, uint64_t token);
  OpenVisit StandIn(const OpenVisit& visit, uint64_t token, uint64_t key) const;

  double ChancesOf(Side side, const Rating& rating) const {
    return rating.chances + (rating.pooled ? sides[Opposite(side)].arrivals : 0);
  }
  double Level(Scale scale) const {
    return (sides.buyer.level[scale] + sides.seller.level[scale]) / 2;
  }
  double DensityIfCompatible() const;
  ByScale EffectsOf(Side side, const Rating& rating) const;
  void AddScore(Side side, Rating& rating, const ByScale& score, const ByScale& mates_effects);

  BySide<OfSide> sides;
  double log_noise = 0;  // The variance of the logarithm of one agent's scores.
  double density = 1;    // The share of pairs that have a score.
  // The pairs of an arrival and a waiting agent, and how many were compatible. Old ones count less.
  double pairs = 1e-9;
  double compatible_pairs = 1e-9;
  std::vector<ByScale> residuals;  // The last few, less the level of their time, as a ring.
  uint64_t residual_count = 0;
};

}  // namespace matcher::internal
