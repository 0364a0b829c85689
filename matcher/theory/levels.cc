#include "matcher/theory/levels.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "matcher/base/wide_vectors.h"

namespace matcher::internal {
namespace {

using Row = std::vector<double>;
using Matrix = std::vector<Row>;

void AddMultiple(Row& sum, double factor, const Row& row) {
  double* const to = sum.data();
  const double* const from = row.data();
  size_t i = 0;
  // Works on four numbers at a time, because GCC does not vectorise the plain loop.
#pragma GCC unroll 2
  for (const size_t size = sum.size(); i + 4 <= size; i += 4) {
    const double terms[4] = {from[i], from[i + 1], from[i + 2], from[i + 3]};
#pragma GCC unroll 4
    for (size_t lane = 0; lane < 4; ++lane) to[i + lane] += factor * terms[lane];
  }
  for (; i < sum.size(); ++i) to[i] += factor * from[i];
}

// The mean time spent in each state of `below`, after entering it from `state`, times the rate.
Row TimesBelow(const LevelState& state, const Matrix& times_below) {
  Row times(times_below.size());
  for (const Move& move : state.down) AddMultiple(times, move.rate, times_below[move.to]);
  return times;
}

// Turns the rates between states into the mean time spent in each column's state, from each row's,
// before the first exit. This is Gauss-Jordan inversion with each pivot taken as a sum of rates,
// after Grassmann, Taksar and Heyman.
void RatesToTimes(Matrix& matrix, Row exits) {
  const size_t width = matrix.size();
  for (size_t k = 0; k < width; ++k) {
    Row& pivot = matrix[k];
    const double outflow = std::accumulate(pivot.data() + k + 1, pivot.data() + width, exits[k]);
    pivot[k] = 1;
    for (double& entry : pivot) entry /= outflow;
    exits[k] /= outflow;
    for (size_t i = 0; i < width; ++i) {
      const double factor = matrix[i][k];
      if (i == k || factor == 0) continue;
      matrix[i][k] = 0;
      AddMultiple(matrix[i], factor, pivot);
      exits[i] += factor * exits[k];
    }
  }
}

// For each level, the mean times in its states before the chain first rises above it.
std::vector<Matrix> TimesBeforeRising(const std::vector<Level>& levels) {
  // The top level has no exit upwards. Giving it one this rare makes its mean times proportional to
  // its stationary distribution.
  constexpr double kTopLeak = 1e-60;
  std::vector<Matrix> times;
  for (size_t k = 0; k < levels.size(); ++k) {
    const Level& level = levels[k];
    Matrix matrix(level.size(), Row(level.size()));
    Row exits;
    for (size_t i = 0; i < level.size(); ++i) {
      const double rising = level[i].up[0].rate + level[i].up[1].rate;
      exits.push_back(k + 1 < levels.size() ? rising : rising * kTopLeak);
      if (k == 0) continue;
      // A visit to the levels below counts as one move, to the state where it comes back.
      const Row below = TimesBelow(level[i], times.back());
      for (size_t j = 0; j < below.size(); ++j) {
        for (const Move& move : levels[k - 1][j].up) matrix[i][move.to] += below[j] * move.rate;
      }
    }
    RatesToTimes(matrix, std::move(exits));
    times.push_back(std::move(matrix));
  }
  return times;
}

// Returns the sum before scaling.
double ScaleToOne(Row& row) {
  const double total = std::accumulate(row.begin(), row.end(), 0.0);
  for (double& entry : row) entry /= total;
  return total;
}

}  // namespace

std::vector<std::vector<double>> SolveLevels(const std::vector<Level>& levels) {
  std::vector<Matrix> times;
  WithWideVectors([&] { times = TimesBeforeRising(levels); });
  // Each level's law is kept apart from its weight, which could overflow.
  std::vector<Row> laws(levels.size());
  Row log_weights(levels.size());
  laws.back() = times.back().front();
  ScaleToOne(laws.back());
  for (size_t k = levels.size() - 1; k > 0; --k) {
    laws[k - 1].resize(levels[k - 1].size());
    for (size_t i = 0; i < levels[k].size(); ++i) {
      AddMultiple(laws[k - 1], laws[k][i], TimesBelow(levels[k][i], times[k - 1]));
    }
    log_weights[k - 1] = log_weights[k] + std::log(ScaleToOne(laws[k - 1]));
  }

  const double peak = *std::max_element(log_weights.begin(), log_weights.end());
  Row weights;
  for (const double log_weight : log_weights) weights.push_back(std::exp(log_weight - peak));
  ScaleToOne(weights);
  for (size_t k = 0; k < levels.size(); ++k) {
    for (double& probability : laws[k]) probability *= weights[k];
  }
  return laws;
}

}  // namespace matcher::internal
