#include "matcher/policy/adaptive/future.h"

#include <algorithm>
#include <cstddef>
#include <numeric>

#include "matcher/policy/adaptive/plain_math.h"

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
    const double patience = -PlainLog(random.Uniform()) / flow.abandon_rate;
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

// A sparse matrix with a row for each buyer. A weight includes the costs that the match saves, so
// that staying unmatched is worth 0.
struct WeightMatrix {
  std::vector<size_t> row_ends;
  std::vector<uint32_t> columns;
  std::vector<double> weights;
};

double SavedCost(const Costs& costs, Side side, const FutureAgent& agent, double time) {
  return costs.abandon[side] + costs.wait[side] * (agent.end - time);
}

WeightMatrix Weigh(const std::vector<Meeting>& found, const Future& future, const Costs& costs,
                   double unit) {
  WeightMatrix meetings{std::vector<size_t>(future.buyer.size() + 1),
                        std::vector<uint32_t>(found.size()), std::vector<double>(found.size())};
  // Holds each row's start at first. Filling the row advances the entry to the row's end.
  std::vector<size_t>& places = meetings.row_ends;
  for (const Meeting& meeting : found) ++places[meeting.places.buyer + 1];
  std::partial_sum(places.begin(), places.end(), places.begin());
  places.pop_back();
  for (const Meeting& meeting : found) {
    const FutureAgent& buyer = future.buyer[meeting.places.buyer];
    const FutureAgent& seller = future.seller[meeting.places.seller];
    const double time = std::max(buyer.start, seller.start);
    const size_t place = places[meeting.places.buyer]++;
    meetings.columns[place] = meeting.places.seller;
    meetings.weights[place] = std::min(meeting.utility, 1e9 * unit) +
                              SavedCost(costs, Side::kBuyer, buyer, time) +
                              SavedCost(costs, Side::kSeller, seller, time);
  }
  return meetings;
}

// Sinkhorn's iteration, in which an agent may also stay unmatched. The current duals are folded
// into the kernel, so that nothing overflows.
void ImproveDuals(const WeightMatrix& meetings, double smoothing, Future& agents) {
  const auto weight_of = [&](double excess) {
    return PlainExp(std::max(excess / smoothing, -40.0));
  };
  const auto& [row_ends, columns, weights] = meetings;
  std::vector<double> kernel(weights.size());
  for (size_t row = 0, start = 0; row < row_ends.size(); start = row_ends[row++]) {
    double best = 0;
    for (size_t i = start; i < row_ends[row]; ++i) {
      kernel[i] = weights[i] - agents.seller[columns[i]].dual;
      best = std::max(best, kernel[i]);
    }
    agents.buyer[row].dual = best;
    for (size_t i = start; i < row_ends[row]; ++i) kernel[i] = weight_of(kernel[i] - best);
  }
  BySide<std::vector<double>> alone;
  for (const Side side : kSides) {
    for (const FutureAgent& agent : agents[side]) alone[side].push_back(weight_of(-agent.dual));
  }
  BySide<std::vector<double>> factors{alone.buyer, std::vector<double>(alone.seller.size(), 1)};
  constexpr int kIterations = 12;
  std::vector<double> sums;
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    sums = alone.seller;
    for (size_t row = 0, start = 0; row < row_ends.size(); start = row_ends[row++]) {
      double sum = alone.buyer[row];
      for (size_t i = start; i < row_ends[row]; ++i) sum += kernel[i] * factors.seller[columns[i]];
      const double factor = factors.buyer[row] = 1 / sum;
      for (size_t i = start; i < row_ends[row]; ++i) sums[columns[i]] += kernel[i] * factor;
    }
    for (size_t column = 0; column < sums.size(); ++column)
      factors.seller[column] = std::min(1 / sums[column], 1e12);
  }
  for (const Side side : kSides) {
    for (size_t i = 0; i < agents[side].size(); ++i) {
      double& dual = agents[side][i].dual;
      dual = std::max(0.0, dual - smoothing * PlainLog(factors[side][i]));
    }
  }
}

}  // namespace

Future SolveFuture(const Problem& problem, double unit, const NewIndexFunction& new_index,
                   Deck& deck, Random& random) {
  const double smoothing = 0.011 * unit;
  const Costs& costs = problem.terms.costs;
  Future agents{DrawSide(problem, Side::kBuyer, deck.buyer, random),
                DrawSide(problem, Side::kSeller, deck.seller, random)};
  for (FutureAgent& seller : agents.seller)
    seller.dual =
        std::max(0.0, seller.dual + SavedCost(costs, Side::kSeller, seller, seller.start));
  const WeightMatrix meetings = Weigh(
      FindMeetings(agents, problem.terms.min_utility, smoothing, new_index), agents, costs, unit);
  // Rounds with more smoothing move the duals quickly, and the last round refines them.
  for (const double coarseness : {4, 2, 1}) ImproveDuals(meetings, coarseness * smoothing, agents);
  for (const Side side : kSides) {
    for (FutureAgent& agent : agents[side])
      agent.dual -= SavedCost(costs, side, agent, agent.start);
  }
  return agents;
}

}  // namespace matcher::internal
