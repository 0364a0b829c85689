#include "matcher/policy/adaptive/meetings.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <queue>
#include <utility>

#include "matcher/base/plain_math.h"
#include "matcher/policy/adaptive/sample_pool.h"

namespace matcher::internal {

std::vector<Edge> FindMeetings(const Future& future, double min_utility, double bid,
                               const NewIndexFunction& new_index) {
  constexpr size_t kMatesPerArrival = 6;
  BySide<SamplePool> present{SamplePool(new_index, future.buyer.size()),
                             SamplePool(new_index, future.seller.size())};
  using Leaver = std::pair<double, uint32_t>;  // A departure time and an index.
  BySide<std::priority_queue<Leaver, std::vector<Leaver>, std::greater<>>> leavers;
  BySide<uint32_t> next;
  const auto next_start = [&](Side side) {
    return next[side] < future[side].size() ? future[side][next[side]].start : kNever;
  };
  std::vector<Edge> meetings;
  Shortlist shortlist;
  while (next.buyer < future.buyer.size() || next.seller < future.seller.size()) {
    const Side side = std::pair(next_start(Side::kBuyer), next.buyer) <=
                              std::pair(next_start(Side::kSeller), next.seller)
                          ? Side::kBuyer
                          : Side::kSeller;
    const Side other = Opposite(side);
    const uint32_t place = next[side]++;
    const FutureAgent& agent = future[side][place];
    for (; !leavers[other].empty() && leavers[other].top().first < agent.start;
         leavers[other].pop())
      present[other].Remove(leavers[other].top().second);
    const double active_time = agent.start - agent.sampled->age;
    const std::vector<Mate>& mates = present[other].Search(
        agent.sampled->visit, active_time,
        {.size = kMatesPerArrival, .min_utility = min_utility, .now = agent.start}, shortlist);
    for (const Mate& mate : mates) {
      Edge& meeting = meetings.emplace_back(Edge{.weight = mate.utility});
      meeting.ends[side] = place;
      meeting.ends[other] = SamplePool::NumberOf(mate);
    }
    // Raise the best mate's price, as a bid in an auction would. Otherwise similar agents would all
    // list the same few mates.
    double price = agent.sampled->price;
    if (mates.size() > 1 && mates[0].rank > price) {
      const double otherwise = std::max(mates[1].rank, price);
      present[other].RaisePrice(SamplePool::NumberOf(mates[0]), mates[0].rank - otherwise + bid);
      price = otherwise;
    }
    present[side].Add(place, agent.sampled->visit, active_time, price);
    leavers[side].emplace(agent.end, place);
  }
  return meetings;
}

double TypicalUtility(const Problem& problem, const NewIndexFunction& new_index) {
  constexpr size_t kSample = 64;
  BySide<std::vector<const SampledAgent*>> samples;
  for (const Side side : kSides) {
    for (const auto* sampled_agents : {&problem.recent[side], &problem.waiting[side]}) {
      for (size_t i = 0; i < sampled_agents->size(); i += sampled_agents->size() / kSample + 1)
        samples[side].push_back(&(*sampled_agents)[i]);
    }
  }
  std::vector<double> utilities;
  Shortlist shortlist;
  for (const Side side : kSides) {
    const std::vector<const SampledAgent*>& others = samples[Opposite(side)];
    SamplePool sample_pool(new_index, others.size());
    for (uint32_t i = 0; i < others.size(); ++i)
      sample_pool.Add(i, others[i]->visit, -others[i]->age, 0);
    for (const SampledAgent* sampled : samples[side]) {
      for (const Mate& mate :
           sample_pool.Search(sampled->visit, -sampled->age,
                              {.min_utility = problem.terms.min_utility}, shortlist))
        utilities.push_back(std::abs(mate.utility));
    }
  }
  // The lower quartile is safer than the median, since one outlier can be the best mate of a whole
  // side.
  return Quantile(std::move(utilities), 0.25);
}

}  // namespace matcher::internal
