#include "matcher/policy/adaptive/self_check.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

namespace matcher::internal {
namespace {

constexpr size_t kForecasts = 0;
constexpr size_t kGreedy = 1;
constexpr size_t kReal = kShadows - 1;
constexpr size_t kHighest = kReal - 1;

// Their flat prices are shares of the mean utility of greedy's matches.
constexpr std::array<Blend, kReal> kRivals = {
    {{1, 0}, {0, 0}, {0.85, 0}, {0.5, 0}, {0.5, 0.25}, {0, 0.25}, {0, 0.45}, {0, 0.65}, {0, 0.9}}};

// Keeps the best, in the order of their tokens.
void TrimScores(FollowedAgent& agent) {
  std::vector<KnownScore>& scores = agent.scores;
  if (scores.size() > FollowedAgent::kMostScores) {
    const auto first_out = scores.begin() + FollowedAgent::kMostScores;
    std::ranges::nth_element(scores, first_out, std::greater<>(), [](const KnownScore& one) {
      return std::pair(one.utility, ~one.token);
    });
    agent.best_left_out = std::max(agent.best_left_out, first_out->utility);
    scores = {scores.begin(), first_out};
  }
  std::ranges::sort(scores, {},
                    [](const KnownScore& one) { return std::pair(one.token, one.utility); });
}

Blend Rival(size_t number, const SelfCheck::Totals& greedy, double own_net) {
  const double matches = std::max(greedy.matches, 1.0);
  Blend rival{kRivals[number].weight,
              kRivals[number].flat * (std::max(0.0, greedy.utility) / matches)};
  // Under a heavy tail, waiting earns a multiple of what greedy does. The best threshold for a pair
  // is then about the market's own earnings for each match that it could have made.
  if (number == kHighest) rival.flat = std::max(rival.flat, 0.47 * own_net / matches);
  return rival;
}

}  // namespace

void SelfCheck::OnArrival(FollowedAgent agent, Side side, double share) {
  closed_at = std::min(closed_at, agent.arrival_time);
  if (followed[side].size() >= 2 * kMostFollowed || (due[side] += share) < 1) return;
  due[side] -= 1;
  followed[side].push_back(std::move(agent));
}

void SelfCheck::OnScores(Side side, uint64_t token, std::span<const KnownScore> mates) {
  FollowedAgent* const agent = Find(side, token);
  if (agent == nullptr || mates.empty()) return;
  for (const KnownScore& mate : mates) {
    FollowedAgent* const other = Find(Opposite(side), mate.token);
    if (other == nullptr) continue;
    if (mate.token < token) {
      agent->scores.push_back({mate.token, mate.utility});
    } else {
      other->scores.push_back({token, mate.utility});
      TrimScores(*other);
    }
  }
  TrimScores(*agent);
}

FollowedAgent* SelfCheck::Find(Side side, uint64_t token) {
  const auto found = std::ranges::lower_bound(
      followed[side], token, {}, [](const FollowedAgent& agent) { return agent.sampled.token; });
  return found != followed[side].end() && found->sampled.token == token ? &*found : nullptr;
}

Backtest SelfCheck::Close(double now) {
  Backtest backtest{
      .start = std::min(now, std::exchange(closed_at, now)), .end = now, .agents = followed};
  for (size_t number = 0; number < kReal; ++number)
    backtest.blends[number] = Rival(number, greedy, own_net);
  backtest.blends[kReal] = std::exchange(blend_before, blend);
  return backtest;
}

void SelfCheck::Record(const Backtest& backtest, const BacktestResult& result, const Costs& costs,
                       BySide<double> pressure) {
  constexpr double kMemoryInArrivals = 3000;
  const double kept = kMemoryInArrivals / (kMemoryInArrivals + CarryOver(backtest, result));
  std::array<double, kShadows> nets{};
  std::array<double, kShadows> merits{};
  for (size_t number = 0; number < kShadows; ++number) {
    const ShadowResult& shadow = result.shadows[number];
    nets[number] =
        shadow.utility + shadow.stock - std::exchange(accounts[number].stock, shadow.stock);
    for (const Side side : kSides) {
      nets[number] -= std::min(
          costs.abandon[side] * shadow.abandoned[side] + costs.wait[side] * shadow.waited[side],
          1e120);
      merits[number] -= std::min(pressure[side] * shadow.abandoned[side], 1e120);
    }
    merits[number] += nets[number];
  }
  for (size_t number = 0; number < kReal; ++number) {
    const double lead = merits[number] - merits[kGreedy];
    accounts[number].lead = kept * accounts[number].lead + lead;
    accounts[number].squared_leads = kept * kept * accounts[number].squared_leads + lead * lead;
  }
  const ShadowResult& greedys = result.shadows[kGreedy];
  greedy.net = kept * greedy.net + nets[kGreedy];
  greedy.utility = kept * greedy.utility + greedys.utility;
  greedy.squared_utilities = kept * greedy.squared_utilities + greedys.squared_utilities;
  greedy.matches = kept * greedy.matches + greedys.matches;
  for (const Side side : kSides)
    greedy.abandoned[side] = kept * greedy.abandoned[side] + greedys.abandoned[side];
  own_net = kept * own_net + nets[kReal];
  blend = Rival(Choose(result.shadows[kForecasts].waiting - greedys.waiting), greedy, own_net);
}

double SelfCheck::CarryOver(const Backtest& backtest, const BacktestResult& result) {
  double arrivals = 0;
  for (const Side side : kSides) {
    std::vector<FollowedAgent>& agents = followed[side];
    for (size_t i = 0; i < backtest.agents[side].size(); ++i) {
      arrivals += std::exchange(agents[i].played, true) ? 0 : 1;
      agents[i].waits_in = result.waits_in[side][i];
    }
    std::erase_if(agents, [](const auto& agent) { return agent.played && agent.waits_in == 0; });
    if (agents.size() > kMostFollowed) agents.erase(agents.begin(), agents.end() - kMostFollowed);
  }
  return arrivals;
}

// The rule that leads greedy by most takes over, once each lead is cut for chance and for risk. The
// constants were chosen on two thirds of the markets of tests/markets.
size_t SelfCheck::Choose(double longer_line) const {
  if (greedy.matches < 1) return kForecasts;
  const double usual = std::abs(greedy.utility) / greedy.matches;
  const double spread =
      std::sqrt(std::max(0.0, greedy.squared_utilities / greedy.matches - usual * usual));
  // High prices can lose whole matches where low ones lose only a little choice. They must earn
  // more to be chosen, and more again after a real loss.
  const double risk = 0.04 * std::abs(greedy.utility) + 2 * std::max(0.0, greedy.net - own_net);
  size_t best = kGreedy;
  double best_lead = 0;
  for (size_t number = 0; number < kReal; ++number) {
    double lead = accounts[number].lead - 0.5 * std::sqrt(accounts[number].squared_leads);
    if (number == kForecasts) {
      // Its shadow lacks the real market's reviews, and its longer line is worth more than its
      // stock. It also gets the benefit of the doubt for the first 200 matches, as far as
      // pairs differ enough for waiting to pay.
      lead += 0.15 * std::clamp(lead, 0.0, 0.6 * std::abs(greedy.utility)) +
              usual * std::clamp(0.05 * longer_line, 0.0, 5.0) +
              4 * std::min(usual, 4 * spread) * std::max(0.0, 1 - greedy.matches / 200);
    }
    lead -= risk * std::max(0.0, kRivals[number].weight + 1.2 * kRivals[number].flat - 0.5);
    if (lead <= best_lead) continue;
    best = number;
    best_lead = lead;
  }
  return best;
}

std::optional<double> SelfCheck::Gain() const {
  constexpr double kFewestMatches = 50;
  if (greedy.matches < kFewestMatches || greedy.net == 0) return std::nullopt;
  return (own_net - greedy.net) / std::abs(greedy.net);
}

}  // namespace matcher::internal
