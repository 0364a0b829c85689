#include "matcher/policy/adaptive/score_model.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "matcher/base/plain_math.h"

namespace matcher::internal {
namespace {

// Stand-ins hold floats.
constexpr double kLargestScore = 1e30;

ByScale OnBothScales(double score) {
  score = std::clamp(score, -kLargestScore, kLargestScore);
  // The huge logarithm of a score that is not positive rules that scale out.
  return {score, score > 0 ? PlainLog(score) : -1000};
}

using Ratings = std::vector<const Rating*>;

// The variance of one agent's scores, pooled over all agents.
double NoiseOf(const BySide<Ratings>& rated, Scale scale) {
  double squares = 0;
  double degrees = 1e-9;
  for (const Side side : kSides) {
    for (const Rating* rating : rated[side]) {
      squares += rating->squared_deviations[scale];
      degrees += rating->scores - 1;
    }
  }
  return squares / degrees;
}

// The noise over the variance of true effects.
double WeightOfPrior(const Ratings& rated, Scale scale, double noise) {
  double spread = 0;
  double shares = 1e-9;
  for (const Rating* rating : rated) {
    const double share = rating->scores / (rating->scores + 2);
    spread += share * (rating->mean[scale] * rating->mean[scale] - noise / rating->scores);
    shares += share;
  }
  return spread / shares > noise / 1000 ? std::max(noise * shares / spread, 0.05) : 1000;
}

}  // namespace

void ScoreModel::OnArrival(Side side, uint64_t token, size_t opposite, double compatible_share) {
  constexpr double kKept = 0.998;
  pairs = std::max(1e-9, kKept * pairs + static_cast<double>(opposite));
  compatible_pairs =
      std::max(1e-9, kKept * compatible_pairs + static_cast<double>(opposite) * compatible_share);
  ++sides[side].arrivals;
  sides[side].ratings[token].chances = static_cast<double>(opposite);
}

void ScoreModel::OnEntry(Side side, uint64_t token) {
  Rating& rating = sides[side].ratings[token];
  if (!std::exchange(rating.pooled, true)) rating.chances -= sides[Opposite(side)].arrivals;
}

void ScoreModel::OnExit(Side side, uint64_t token) {
  Rating& rating = sides[side].ratings[token];
  rating.chances = ChancesOf(side, rating);
  rating.pooled = false;
}

ByScale ScoreModel::EffectsOf(Side side, const Rating& rating) const {
  ByScale effects;
  for (const Scale scale : kScales) {
    effects[scale] =
        rating.mean[scale] * rating.scores / (rating.scores + sides[side].weight[scale]);
  }
  return effects;
}

void ScoreModel::AddScore(Side side, Rating& rating, const ByScale& score,
                          const ByScale& mates_effects) {
  constexpr double kMemoryInAgents = 64;
  OfSide& own = sides[side];
  if (own.rated == 0) own.level = score;
  if (rating.scores++ == 0) ++own.rated;
  rating.log_sum += score[kLogarithmic];
  for (const Scale scale : kScales) {  // Welford's update.
    const double rest = score[scale] - mates_effects[scale] - own.level[scale];
    const double gap = rest - rating.mean[scale];
    rating.mean[scale] += gap / rating.scores;
    rating.squared_deviations[scale] += gap * (rest - rating.mean[scale]);
    own.level[scale] += gap / rating.scores / std::min(own.rated + 1, kMemoryInAgents);
  }
}

void ScoreModel::OnScores(Side side, uint64_t token, std::span<const KnownScore> mates) {
  const Side other = Opposite(side);
  Rating& rating = sides[side].ratings[token];
  for (const KnownScore& mate : mates) {
    AddScore(side, rating, OnBothScales(mate.utility),
             EffectsOf(other, sides[other].ratings[mate.token]));
  }
  const ByScale effects = EffectsOf(side, rating);
  // A few of each agent's residuals are kept, so that the ring spans many agents.
  const size_t stride = mates.size() / 4 + 1;
  for (size_t i = 0; i < mates.size(); ++i) {
    Rating& mates_rating = sides[other].ratings[mates[i].token];
    ByScale score = OnBothScales(mates[i].utility);
    AddScore(other, mates_rating, score, effects);
    if ((i + token) % stride != 0) continue;
    const ByScale mates_effects = EffectsOf(other, mates_rating);
    for (const Scale scale : kScales)
      score[scale] -= effects[scale] + mates_effects[scale] + Level(scale);
    if (residuals.size() < kResiduals) residuals.emplace_back();
    residuals[residual_count++ % residuals.size()] = score;
  }
}

void ScoreModel::ForgetBefore(Side side, uint64_t token) {
  auto& ratings = sides[side].ratings;
  for (auto next = ratings.begin(); next != ratings.end();) {
    if (const auto one = next++; one->first < token && !one->second.pooled) ratings.erase(one);
  }
}

ScoreLaw ScoreModel::Fit(const BySide<std::vector<uint64_t>>& recent) {
  BySide<Ratings> all;
  BySide<Ratings> rated;
  double scores = 0;
  double chances = 0;
  double log_sum = 0;
  for (const Side side : kSides) {
    const auto& ratings = sides[side].ratings;
    for (const uint64_t token : recent[side]) {
      const auto found = ratings.find(token);
      if (found == ratings.end()) continue;
      const Rating& rating = *all[side].emplace_back(&found->second);
      if (rating.scores > 0) rated[side].push_back(&rating);
      scores += rating.scores;
      chances += std::max(rating.scores, ChancesOf(side, rating));
      log_sum += rating.log_sum;
    }
  }
  constexpr double kFewestScores = 16;
  if (scores < kFewestScores) return {};
  density = scores / chances;

  const ByScale noise{NoiseOf(rated, kLinear), NoiseOf(rated, kLogarithmic)};
  log_noise = noise[kLogarithmic];
  for (const Side side : kSides) {
    OfSide& own = sides[side];
    for (const Scale scale : kScales)
      own.weight[scale] = WeightOfPrior(rated[side], scale, noise[scale]);
    // The variance of reach is what the counts of scores have beyond a binomial's.
    double excess = 0;
    double shares = 1e-9;
    for (const Rating* rating : all[side]) {
      const double tries = std::max({1.0, rating->scores, ChancesOf(side, *rating)});
      const double gap = rating->scores - density * tries;
      excess += (gap * gap - tries * density * (1 - density)) / tries;
      shares += tries - 1;
    }
    const double most = density * (1 - density);
    own.reach_weight =
        excess > 1e-6 * shares * most ? std::max(1.0, most * shares / excess - 1) : 1e9;
  }

  // The scale with the higher normal likelihood wins. The mean logarithm is the Jacobian's term.
  ScoreLaw law{.multiplies = noise[kLogarithmic] < 25 && log_sum / scores > -70 &&
                             noise[kLogarithmic] * PlainExp(2 * log_sum / scores) < noise[kLinear],
               .density = DensityIfCompatible()};
  for (const ByScale& residual : residuals) {
    law.residuals.push_back(static_cast<float>(
        law.multiplies ? PlainExp(std::min(Level(kLogarithmic) + residual[kLogarithmic], 80.0))
                       : std::clamp(Level(kLinear) + residual[kLinear], -1e37, 1e37)));
  }
  // One huge score must not pass for luck that anyone could wait for.
  std::ranges::sort(law.residuals);
  if (law.residuals.size() > 1) law.residuals.back() = law.residuals.end()[-2];
  return law;
}

double ScoreModel::DensityIfCompatible() const {
  return std::min(1.0, density * pairs / compatible_pairs);
}

OpenVisit ScoreModel::StandIn(const OpenVisit& visit, uint64_t token, uint64_t key) const {
  const Side side = visit.side();
  const auto found = sides[side].ratings.find(token);
  const Rating rating = found != sides[side].ratings.end() ? found->second : Rating{};
  const double weight = sides[side].reach_weight;
  const double reach = (rating.scores + weight * density) /
                       (std::max(rating.scores, ChancesOf(side, rating)) + weight);
  // A stand-in keeps its classes and filters, so the part of its reach that they explain is left
  // out.
  const double usual = DensityIfCompatible();
  const double unexplained = std::min(1.0, (1 - usual) / std::max(1 - density, 1e-9));
  // An effect that is uncertain on the logarithmic scale has a mean above its median.
  ByScale effects = EffectsOf(side, rating);
  effects[kLogarithmic] +=
      std::min(1.0, log_noise / (rating.scores + sides[side].weight[kLogarithmic]) / 2);
  return MakeStandIn(visit, effects, usual * (1 + unexplained * (reach / density - 1)), key);
}

}  // namespace matcher::internal
