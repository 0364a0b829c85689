#include "matcher/policy/adaptive/future.h"

#include <algorithm>
#include <cstddef>
#include <numeric>

#include "matcher/base/plain_math.h"

namespace matcher::internal {
namespace {

using Agents = std::vector<FutureAgent>;

// Picks the recent agent that each of a future's `count` arrivals copies. Only the first
// kUsableShare of them contribute to the forecast, so the deck advances past those alone, and the
// next future may pick the others again.
std::vector<uint32_t> Deal(size_t count, std::vector<uint32_t>& deck, Random& random) {
  if (count == 0) return {};
  std::vector<uint32_t> hand;
  const auto usable = static_cast<size_t>(kUsableShare * static_cast<double>(count));
  for (size_t i = 0; i < usable; ++i) hand.push_back(deck[i % deck.size()]);
  random.Shuffle(hand);
  for (size_t i = usable; i < count; ++i) hand.push_back(deck[i % deck.size()]);
  std::rotate(deck.begin(), deck.begin() + static_cast<std::ptrdiff_t>(usable % deck.size()),
              deck.end());
  return hand;
}

Agents DrawSide(const Problem& problem, Side side, std::vector<uint32_t>& deck, Random& random) {
  const Activity& activity = problem.activity;
  const Flow& flow = activity.flows[side];
  Agents agents;
  const auto add = [&](const SampledAgent& sampled, double start) {
    const double patience = DrawPatience(flow.hazard, sampled.age, random);
    const double end = std::min(start + std::min(patience, sampled.time_left), activity.horizon);
    agents.push_back({&sampled, start, end, sampled.price});
  };
  for (const SampledAgent& sampled : problem.waiting[side]) add(sampled, 0);
  if (deck.empty()) {
    deck.resize(problem.recent[side].size());
    std::iota(deck.begin(), deck.end(), 0);
    random.Shuffle(deck);
  }
  const double expected = std::min(flow.arrival_rate * activity.share * activity.horizon,
                                   4 * static_cast<double>(deck.size()));
  const auto count = static_cast<size_t>(expected + random.Uniform());
  const std::vector<uint32_t> hand = Deal(count, deck, random);
  for (size_t i = 0; i < count; ++i) {
    const double when = (static_cast<double>(i) + random.Uniform()) / static_cast<double>(count);
    add(problem.recent[side][hand[i]], when * activity.horizon);
  }
  return agents;
}

double SavedCost(const Costs& costs, Side side, const FutureAgent& agent, double time) {
  return costs.abandon[side] + costs.wait[side] * (agent.end - time);
}

// Turns utilities into weights. These include the costs that a match saves, so that staying
// unmatched is worth 0.
std::vector<Edge> Weigh(std::vector<Edge> meetings, const Future& future, const Costs& costs,
                        double unit) {
  for (auto& [ends, weight] : meetings) {
    const FutureAgent& buyer = future.buyer[ends.buyer];
    const FutureAgent& seller = future.seller[ends.seller];
    const double time = std::max(buyer.start, seller.start);
    weight = std::min(weight, 1e9 * unit) + SavedCost(costs, Side::kBuyer, buyer, time) +
             SavedCost(costs, Side::kSeller, seller, time);
  }
  return meetings;
}

}  // namespace

Future SolveFuture(const Problem& problem, double unit, const NewIndexFunction& new_index,
                   Deck& deck, Random& random) {
  const double smoothing = 0.011 * unit;
  const Costs& costs = problem.terms.costs;
  Future agents{DrawSide(problem, Side::kBuyer, deck.buyer, random),
                DrawSide(problem, Side::kSeller, deck.seller, random)};
  BySide<std::vector<double>> duals{std::vector<double>(agents.buyer.size())};
  for (const FutureAgent& seller : agents.seller) {
    duals.seller.push_back(
        std::max(0.0, seller.dual + SavedCost(costs, Side::kSeller, seller, seller.start)));
  }
  const Sinkhorn sinkhorn(
      Weigh(FindMeetings(agents, problem.terms.min_utility, smoothing, new_index), agents, costs,
            unit),
      agents.buyer.size());
  for (const double coarseness : {4, 2, 1}) sinkhorn.ImproveDuals(coarseness * smoothing, duals);
  for (const Side side : kSides) {
    for (size_t i = 0; FutureAgent & agent : agents[side])
      agent.dual = duals[side][i++] - SavedCost(costs, side, agent, agent.start);
  }
  return agents;
}

}  // namespace matcher::internal
