#include "matcher/policy/adaptive/backtest.h"

#include <algorithm>
#include <tuple>

#include "matcher/base/random.h"
#include "matcher/policy/adaptive/meetings.h"
#include "matcher/policy/adaptive/sample_pool.h"
#include "matcher/policy/adaptive/shadow_scores.h"

namespace matcher::internal {
namespace {

// What is the same in every shadow.
struct Script {
  enum Kind : uint8_t { kLeave, kArrive };
  struct Step {
    double time = 0;
    Kind kind = kLeave;
    uint64_t token = 0;
    Side side = Side::kBuyer;
    uint32_t place = 0;
  };

  Script(const Backtest& backtest, const Problem& problem, const ForecastPricer* pricer) {
    Random random(~problem.terms.seed, problem.number);
    ClassTable classes;
    for (const Side side : kSides) {
      for (uint32_t place = 0; const FollowedAgent& agent : backtest.agents[side]) {
        const SampledAgent& sampled = agent.sampled;
        stand_ins[side].push_back(StandInFor(sampled.visit, sampled.token, classes));
        double end = agent.end;
        if (agent.matched) {
          end = std::max(end, backtest.start);
          end +=
              DrawPatience(problem.activity.flows[side].hazard, end - agent.arrival_time, random);
        }
        end = ends[side].emplace_back(std::min(end, agent.deadline));
        if (!agent.played)
          steps.push_back({agent.arrival_time, kArrive, sampled.token, side, place});
        if (end <= backtest.end && end > agent.arrival_time)
          steps.push_back({std::max(end, backtest.start), kLeave, sampled.token, side, place});
        // The real market reviews the prices of those who wait.
        prices[side].push_back(
            !agent.played ? sampled.price
            : pricer == nullptr
                ? 0
                : pricer->Quote(sampled.visit, 1, backtest.start - agent.arrival_time,
                                std::max(0.0, agent.deadline - backtest.start), problem));
        ++place;
      }
    }
    std::ranges::sort(steps, {},
                      [](const Step& step) { return std::tie(step.time, step.kind, step.token); });
  }

  BySide<std::vector<Waiter>> stand_ins;  // One with no visit takes no part.
  BySide<std::vector<double>> prices;
  BySide<std::vector<double>> ends;
  std::vector<Step> steps;
  double most_utility = 1e50;  // That one match counts for.
};

// The sizes of the pools before each step.
using Lines = std::vector<BySide<size_t>>;

class Shadow {
 public:
  Shadow(const Backtest& backtest, const Problem& problem, double unit, Script& script,
         size_t number, const NewIndexFunction& new_index)
      : backtest_(backtest),
        problem_(problem),
        unit_(unit),
        script_(script),
        bit_(1U << number),
        blend_(backtest.blends[number]),
        pools_{Pool(new_index()), Pool(new_index())} {}

  // The first shadow to be played must be the real market's, which fills `real_lines`.
  ShadowResult Play(Lines& real_lines, BySide<std::vector<ShadowSet>>& waits_in) && {
    ForEachAgent([&](Side side, uint32_t place) {
      Waiter& stand_in = script_.stand_ins[side][place];
      stand_in.price = blend_.Of(script_.prices[side][place]);
      stand_in.slot = kNowhere;
      if ((backtest_.agents[side][place].waits_in & bit_) != 0)
        Arrive(side, place, backtest_.start);
    });
    double time = backtest_.start;
    for (size_t number = 0; const Script::Step& step : script_.steps) {
      if (number == real_lines.size())
        real_lines.push_back({pools_.buyer.size(), pools_.seller.size()});
      Wait(step.time - std::exchange(time, step.time), real_lines[number++]);
      if (step.kind == Script::kLeave) {
        Leave(step.side, step.place, time);
      } else if (owed_[step.side] <= -1) {
        ++owed_[step.side];
      } else {
        Arrive(step.side, step.place, time);
        BringBack(step.side, step.place, time);
      }
    }
    Wait(backtest_.end - time, {pools_.buyer.size(), pools_.seller.size()});
    for (const Side side : kSides)
      Keep(side, real_lines.empty() ? 0 : real_lines.back()[side], waits_in[side]);
    result_.waiting = static_cast<double>(pools_.buyer.size() + pools_.seller.size());
    ShadowResult result = result_;
    ForEachAgent([&](Side side, uint32_t place) {
      Waiter& stand_in = script_.stand_ins[side][place];
      if (!stand_in.pooled()) return;
      pools_[side].Remove(stand_in);
      if (!Match(stand_in, -kNever, backtest_.end))
        result.stock += std::clamp(script_.prices[side][place], -1e100, 0.0);
    });
    result.stock += result_.utility - result.utility;
    return result;
  }

 private:
  // Oldest first.
  template <typename Use>
  void ForEachAgent(Use use) {
    BySide<uint32_t> next;
    const auto token = [&](Side side) {
      const auto& agents = backtest_.agents[side];
      return next[side] < agents.size() ? agents[next[side]].sampled.token : UINT64_MAX;
    };
    while (next.buyer < backtest_.agents.buyer.size() ||
           next.seller < backtest_.agents.seller.size()) {
      const Side side =
          next.buyer < backtest_.agents.buyer.size() && token(Side::kBuyer) <= token(Side::kSeller)
              ? Side::kBuyer
              : Side::kSeller;
      use(side, next[side]++);
    }
  }

  // A rule whose line is far longer than the real one has lost already. It drops its oldest agents,
  // so that it costs little to go on playing.
  void Keep(Side side, size_t real_line, std::vector<ShadowSet>& waits_in) {
    size_t room = 256 + 3 * real_line;
    for (size_t place = waits_in.size(); place-- > 0 && room > 0;) {
      if (!script_.stand_ins[side][place].pooled()) continue;
      waits_in[place] |= bit_;
      --room;
    }
  }

  void Wait(double seconds, BySide<size_t> real_lines) {
    for (const Side side : kSides) {
      const auto line = static_cast<double>(pools_[side].size());
      result_.waited[side] += seconds * line;
      owed_[side] += seconds * problem_.activity.flows[side].return_rate *
                     (static_cast<double>(real_lines[side]) - line);
    }
  }

  // Agents that do not wait here, but do in the real market, are at work here and will be back.
  // Recent arrivals who have left this shadow stand in for them.
  void BringBack(Side side, uint32_t newest, double time) {
    for (uint32_t place = newest; owed_[side] >= 1 && place-- > 0 && newest - place < 32;) {
      if (script_.stand_ins[side][place].pooled() || script_.ends[side][place] <= time) continue;
      --owed_[side];
      Arrive(side, place, time);
    }
  }

  void Arrive(Side side, uint32_t place, double time) {
    Waiter& stand_in = script_.stand_ins[side][place];
    if (stand_in.visit.empty()) return;
    const double left = std::max(0.0, backtest_.agents[side][place].deadline - time);
    const double margin = blend_.weight * MarginBeforeDeadlines(problem_, unit_, side, left);
    if (Match(stand_in, blend_.greedy() ? -kNever : stand_in.price + margin, time)) return;
    pools_[side].Insert(stand_in);
    if (script_.ends[side][place] <= backtest_.agents[side][place].arrival_time)
      Leave(side, place, time);
  }

  void Leave(Side side, uint32_t place, double time) {
    Waiter& stand_in = script_.stand_ins[side][place];
    if (!stand_in.pooled()) return;
    pools_[side].Remove(stand_in);
    const bool last_call = backtest_.agents[side][place].deadline <= time;
    if (!last_call || !Match(stand_in, -problem_.terms.costs.abandon[side], time))
      ++result_.abandoned[side];
  }

  bool Match(const Waiter& seeker, double min_rank, double now) {
    Pool& pool = pools_[Opposite(seeker.side())];
    shortlist_.Reset(seeker,
                     {.min_utility = problem_.terms.min_utility, .min_rank = min_rank, .now = now});
    pool.Search(shortlist_);
    if (shortlist_.Unordered().empty()) return false;
    const Mate& mate = shortlist_.Unordered().front();
    pool.Remove(*mate.waiter);
    const double utility = std::clamp(mate.utility, -script_.most_utility, script_.most_utility);
    result_.utility += utility;
    result_.squared_utilities += utility * utility;
    ++result_.matches;
    return true;
  }

  const Backtest& backtest_;
  const Problem& problem_;
  const double unit_;
  Script& script_;
  const ShadowSet bit_;
  const Blend blend_;
  BySide<Pool> pools_;
  Shortlist shortlist_;
  BySide<double> owed_;  // The returns that this shadow has beyond the real ones.
  ShadowResult result_;
};

}  // namespace

BacktestResult RunBacktest(const Backtest& backtest, const Problem& problem,
                           const ForecastPricer* pricer, const NewIndexFunction& new_index) {
  Script script(backtest, problem, pricer);
  BacktestResult result;
  for (const Side side : kSides) result.waits_in[side].resize(backtest.agents[side].size());
  const NewIndexFunction indexes =
      new_index ? new_index : ShadowScores(backtest, problem.score_law);
  Lines real_lines;
  const double unit = pricer != nullptr ? pricer->forecast().unit : 0;
  // One huge utility would otherwise set the flat prices, and outweigh all other matches for long.
  constexpr double kMostUnits = 100;
  if (const double typical =
          unit > 0 ? unit : TypicalUtility(problem, IndexFor(problem, new_index));
      typical > 0)
    script.most_utility = std::min(script.most_utility, kMostUnits * typical);
  for (size_t number = kShadows; number-- > 0;) {
    result.shadows[number] =
        Shadow(backtest, problem, unit, script, number, indexes).Play(real_lines, result.waits_in);
  }
  return result;
}

}  // namespace matcher::internal
