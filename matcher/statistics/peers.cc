#include "matcher/statistics/peers.h"

#include <algorithm>
#include <cmath>

#include "absl/container/flat_hash_map.h"

namespace matcher {

std::vector<Peers> SumPeers(std::span<const PairUtility> pairs, uint32_t PairUtility::*agent) {
  absl::flat_hash_map<uint32_t, Peers> totals;
  for (const PairUtility& pair : pairs) {
    Peers& total = totals[pair.*agent];
    ++total.count;
    total.utility += pair.utility;
  }
  std::vector<Peers> peers;
  peers.reserve(pairs.size());
  for (const PairUtility& pair : pairs) {
    const Peers& total = totals[pair.*agent];
    peers.push_back({.count = total.count - 1, .utility = total.utility - pair.utility});
  }
  return peers;
}

bool Standardize(std::span<PairUtility> pairs) {
  double unit = 0;
  bool varies = false;
  for (const PairUtility& pair : pairs) {
    if (!std::isfinite(pair.utility)) return false;
    unit = std::max(unit, std::abs(pair.utility));
    varies |= pair.utility != pairs.front().utility;
  }
  if (!varies) return false;
  // Measuring from one of the utilities keeps a large common offset out of the sum.
  const double origin = pairs.front().utility / unit;
  double sum = 0;
  for (PairUtility& pair : pairs) {
    pair.utility = pair.utility / unit - origin;
    sum += pair.utility;
  }
  for (PairUtility& pair : pairs) pair.utility -= sum / static_cast<double>(pairs.size());
  return true;
}

// The two-way clustered variance of Cameron, Gelbach and Miller (2011), over the plain one.
double DesignEffect(std::vector<PairUtility> pairs) {
  if (!Standardize(pairs)) return 1;
  double squares = 0;
  for (const PairUtility& pair : pairs) squares += pair.utility * pair.utility;
  double effect = 1;
  for (const auto agent : {&PairUtility::buyer, &PairUtility::seller}) {
    const std::vector<Peers> peers = SumPeers(pairs, agent);
    double products = 0;
    for (size_t i = 0; i < pairs.size(); ++i) products += pairs[i].utility * peers[i].utility;
    effect += std::max(0.0, products / squares);
  }
  return std::min(effect, static_cast<double>(pairs.size()));
}

}  // namespace matcher
