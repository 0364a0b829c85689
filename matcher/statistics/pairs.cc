#include "matcher/statistics/pairs.h"

#include <algorithm>
#include <vector>

#include "matcher/statistics/peers.h"

namespace matcher {
namespace {

constexpr size_t kMinPairsWithPeers = 30;

// The slope of the mean of a pair's peers on the pair's own utility. Each pair counts once, so an
// agent with very many pairs does not decide the answer alone.
std::optional<double> AgentShare(std::span<const PairUtility> centred,
                                 uint32_t PairUtility::*agent) {
  const std::vector<Peers> peers = SumPeers(centred, agent);
  size_t with_peers = 0;
  double products = 0;
  double squares = 0;
  for (size_t i = 0; i < centred.size(); ++i) {
    if (peers[i].count == 0) continue;
    ++with_peers;
    products += centred[i].utility * peers[i].utility / peers[i].count;
    squares += centred[i].utility * centred[i].utility;
  }
  if (with_peers < kMinPairsWithPeers) return std::nullopt;
  return products > 0 ? products / squares : 0;
}

}  // namespace

std::optional<VarianceShares> SplitVariance(std::span<const PairUtility> pairs) {
  std::vector<PairUtility> centred(pairs.begin(), pairs.end());
  if (!Standardize(centred)) return std::nullopt;
  const std::optional<double> buyer = AgentShare(centred, &PairUtility::buyer);
  const std::optional<double> seller = AgentShare(centred, &PairUtility::seller);
  if (!buyer || !seller) return std::nullopt;
  const double total = std::max(1.0, *buyer + *seller);
  return VarianceShares{
      .buyer = *buyer / total, .seller = *seller / total, .pair = 1 - (*buyer + *seller) / total};
}

}  // namespace matcher
