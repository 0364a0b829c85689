#include "matcher/simulation/simulate.h"

#include <algorithm>
#include <atomic>
#include <functional>
#include <queue>
#include <string>
#include <utility>
#include <variant>

#include "absl/strings/str_cat.h"
#include "matcher/base/checks.h"
#include "matcher/base/format.h"
#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"
#include "matcher/simulation/notation.h"
#include "matcher/simulation/synthetic.h"

namespace matcher {
namespace {

constexpr size_t kMaxRuns = 100'000;
constexpr double kMaxArrivals = 1e12;
// Fewer runs than this are each cut into periods, which then stand in for runs.
constexpr size_t kMinPeriods = 10;

double ArrivalRate(const MarketModel& model) {
  return model.arrival_rate.buyer + model.arrival_rate.seller;
}

// What happened in one run after its warm-up.
struct Tally {
  struct Departures {
    double count = 0;
    double abandoned = 0;
    double wait = 0;
  };

  void Add(const Event& event, const SimulationPlan& plan) {
    if (event.time < plan.warmup) return;
    const auto depart = [&](const Visit& visit, double abandoned) {
      Departures& side = sides[visit.agent.side];
      ++side.count;
      side.abandoned += abandoned;
      side.wait += event.time - visit.arrival_time;
    };
    if (const auto* expired = std::get_if<Expired>(&event.what)) depart(*expired->visit, 1);
    if (const auto* left = std::get_if<Withdrawn>(&event.what)) depart(*left->visit, 1);
    if (const auto* matched = std::get_if<Matched>(&event.what)) {
      depart(*matched->buyer, 0);
      depart(*matched->seller, 0);
      const double period = (plan.duration - plan.warmup) / static_cast<double>(rates.size());
      rates[std::min(rates.size() - 1, static_cast<size_t>((event.time - plan.warmup) / period))] +=
          matched->utility / period;
      approximate |= matched->cause == MatchCause::kApproximateBatch;
    }
  }

  std::vector<double> rates;  // Of utility, in each period.
  BySide<Departures> sides;
  bool approximate = false;
};

// `advance` is called with the simulated seconds since its last call.
absl::StatusOr<Tally> Run(const MarketModel& model, const Policy& policy,
                          const SimulationPlan& plan, size_t number,
                          const std::function<void(double)>& advance) {
  SyntheticRun run(model, plan.seed, number);
  ASSIGN_OR_RETURN(
      Market market,
      run.MakeMarket(policy, plan.costs, plan.pair_utilities || NeedsPairUtilities(policy)));
  Tally tally{.rates = std::vector<double>((kMinPeriods + plan.runs - 1) / plan.runs)};
  std::vector<Event> events;
  double reported = 0;
  // In the paper's model nobody knows a deadline, and this policy would take a ttl for one.
  const bool hides_patience = std::holds_alternative<Adaptive>(policy);
  using Leaver = std::pair<double, uint64_t>;  // A time and an agent's number.
  std::priority_queue<Leaver, std::vector<Leaver>, std::greater<>> leavers;
  for (bool more = true; more; events.clear()) {
    const SyntheticArrival arrival = run.Next();
    more = arrival.time < plan.duration;
    Agent agent = arrival.ToAgent();
    for (; !leavers.empty() && leavers.top().first <= std::min(arrival.time, plan.duration);
         leavers.pop()) {
      const std::string id = absl::StrCat(leavers.top().second);
      market.Withdraw({id}, leavers.top().first, events).IgnoreError();  // It may have matched.
    }
    if (hides_patience && std::exchange(agent.ttl, std::nullopt))
      leavers.emplace(arrival.time + arrival.patience, arrival.number);
    RETURN_IF_ERROR(more ? market.Arrive(std::move(agent), arrival.time, events)
                         : market.AdvanceTime(plan.duration, events));
    for (const Event& event : events) tally.Add(event, plan);
    if (!more || arrival.number % 8192 == 0)
      advance(market.time() - std::exchange(reported, market.time()));
  }
  return tally;
}

std::vector<double> Rates(std::span<const Tally> tallies) {
  std::vector<double> rates;
  for (const Tally& tally : tallies)
    rates.insert(rates.end(), tally.rates.begin(), tally.rates.end());
  return rates;
}

Simulated Combine(std::span<const Tally> tallies, const std::vector<double>& baseline,
                  const SimulationPlan& plan) {
  std::vector<double> rates = Rates(tallies);
  const MeanEstimate rate = EstimateMean(rates);
  Simulated result{.utility_rate = rate.mean,
                   .utility_rate_interval = *rate.interval,
                   .net_utility_rate = rate.mean};
  if (const double base = EstimateMean(baseline).mean; base > 0) {
    for (size_t i = 0; i < rates.size(); ++i) rates[i] = (rates[i] - baseline[i]) / base;
    result.gain = EstimateMean(rates);
  }
  const double seconds = (plan.duration - plan.warmup) * static_cast<double>(tallies.size());
  for (Side side : kSides) {
    Tally::Departures total;
    for (const Tally& tally : tallies) {
      total = {total.count + tally.sides[side].count, total.abandoned + tally.sides[side].abandoned,
               total.wait + tally.sides[side].wait};
      result.approximate |= tally.approximate;
    }
    if (total.count > 0)
      result.sides[side] = {total.abandoned / total.count, total.wait / total.count,
                            total.wait / seconds};
    result.net_utility_rate -=
        (plan.costs.abandon[side] * total.abandoned + plan.costs.wait[side] * total.wait) / seconds;
    result.match_rate = (total.count - total.abandoned) / seconds;
  }
  return result;
}

}  // namespace

double LongestPatience(const MarketModel& model) {
  double patience = 0;
  for (Side side : kSides) {
    if (model.abandon_rate[side] > 0) patience = std::max(patience, 1 / model.abandon_rate[side]);
  }
  return patience;
}

double DefaultDuration(const MarketModel& model) {
  return RoundToDigits(std::max(50 * LongestPatience(model), 1e5 / ArrivalRate(model)), 2);
}

absl::Status CheckSimulation(const MarketModel& model, std::span<const Policy> policies,
                             const SimulationPlan& plan) {
  RETURN_IF_ERROR(CheckMarketModel(model));
  RETURN_IF_ERROR(CheckPositive("the duration", plan.duration));
  RETURN_IF_ERROR(CheckNotNegative("the warm-up", plan.warmup));
  if (plan.warmup >= plan.duration)
    return Invalid("the warm-up of ", plan.warmup, " s must be shorter than the duration of ",
                   plan.duration, " s, which includes it");
  if (plan.runs == 0 || plan.runs > kMaxRuns)
    return Invalid("the number of runs must be from 1 to ", kMaxRuns, ", not ", plan.runs);
  if (const double arrivals = ArrivalRate(model) * plan.duration; !(arrivals <= kMaxArrivals)) {
    return Invalid("a run would have ", arrivals, " arrivals; the limit is ", kMaxArrivals);
  }
  if (model.utility.has_pair_utilities()) return absl::OkStatus();
  const char* const lack =
      " needs a fixed utility for each pair, which correlated and crowding do not define";
  if (plan.pair_utilities) return Invalid("a log", lack);
  for (const Policy& policy : policies) {
    if (NeedsPairUtilities(policy)) return Invalid(Describe(policy), lack);
  }
  return absl::OkStatus();
}

absl::StatusOr<std::vector<Simulated>> Simulate(const MarketModel& model,
                                                std::span<const Policy> policies,
                                                const SimulationPlan& plan) {
  RETURN_IF_ERROR(CheckSimulation(model, policies, plan));
  std::vector<Tally> tallies(policies.size() * plan.runs);
  std::atomic<double> done = 0;
  const auto advance = [&](double seconds) {
    if (plan.progress)
      plan.progress((done += seconds) / plan.duration / static_cast<double>(tallies.size()));
  };
  RETURN_IF_ERROR(ParallelFor(tallies.size(), plan.threads, [&](size_t task) {
    ASSIGN_OR_RETURN(tallies[task],
                     Run(model, policies[task / plan.runs], plan, task % plan.runs, advance));
    return absl::OkStatus();
  }));
  std::vector<Simulated> results;
  const auto of_policy = [&](size_t policy) {
    return std::span(tallies).subspan(policy * plan.runs, plan.runs);
  };
  for (size_t policy = 0; policy < policies.size(); ++policy)
    results.push_back(Combine(of_policy(policy), Rates(of_policy(0)), plan));
  return results;
}

}  // namespace matcher
