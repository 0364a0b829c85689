#include "matcher/policy/adaptive/level.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>
#include <vector>

#include "matcher/base/plain_math.h"

namespace matcher::internal {
namespace {

struct Levels {
  std::vector<double> after;  // Each value.
  double squared_errors = 0;
};

Levels Follow(const std::vector<double>& values, double memory) {
  Levels levels;
  double level = values.front();
  for (const double value : values) {
    levels.squared_errors += (value - level) * (value - level);
    level += (value - level) / std::min(memory, static_cast<double>(levels.after.size() + 1));
    levels.after.push_back(level);
  }
  return levels;
}

}  // namespace

void MoveToPresentLevel(std::span<SampledAgent> agents) {
  if (agents.size() < 24) return;
  std::vector<double> values;
  for (const SampledAgent& agent : agents) values.push_back(agent.visit.value());
  // Outliers must not move the level.
  const double low = Quantile(values, 0.03);
  const double high = Quantile(values, 0.97);
  if (!(high - low > 1e-100 && high - low < 1e100)) return;
  for (double& value : values) value = std::clamp(value, low, high);

  // A drift must explain more than chance would: about five values' worth of variance, and 2%.
  Levels best{.squared_errors = Follow(values, kNever).squared_errors *
                                (0.98 - 5 / static_cast<double>(values.size()))};
  for (const double memory : {4, 8, 16, 32, 64}) {
    if (Levels levels = Follow(values, memory); levels.squared_errors < best.squared_errors)
      best = std::move(levels);
  }
  for (size_t i = 0; i < best.after.size(); ++i) {
    Visit visit = *agents[i].visit.Unpack();
    visit.agent.value += best.after.back() - best.after[i];
    if (std::isfinite(visit.agent.value)) agents[i].visit = OpenVisit(visit);
  }
}

}  // namespace matcher::internal
