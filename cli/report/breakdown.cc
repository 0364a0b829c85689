#include "cli/report/breakdown.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <set>
#include <utility>

namespace matcher::cli {
namespace {

std::vector<SegmentResult> ResultsBy(const Segmentation& segmentation, const MarketLog& log,
                                     const PolicyReplay& replay) {
  std::vector<SegmentResult> results(segmentation.labels.size());
  std::vector<BySide<GroupTally>> tallies(results.size());
  ForEachVisit(log, replay.config, replay.replayed, [&](const ReplayedVisit& visit) {
    const size_t segment = segmentation.Of(visit.row, visit.arrival_time);
    const Side side = log.rows[visit.row].agent.side;
    tallies[segment][side].Add(visit);
    results[segment].utility[side] += visit.fate.utility;
    results[segment].net_utility -= CostOf(replay.config.costs, side, visit.active_time, visit.fate,
                                           log.rows.back().arrival_time);
  });
  for (size_t segment = 0; segment < results.size(); ++segment) {
    results[segment].net_utility += results[segment].utility.buyer;
    for (Side side : kSides) results[segment].sides[side] = tallies[segment][side].Finish();
  }
  return results;
}

Segments SegmentsBy(const Segmentation& segmentation, const MarketLog& log,
                    std::span<const PolicyReplay> replays) {
  Segments segments{segmentation.by};
  for (const SegmentLabel& label : segmentation.labels) segments.list.push_back({label});
  for (const PolicyReplay& replay : replays) {
    const std::vector<SegmentResult> results = ResultsBy(segmentation, log, replay);
    for (size_t i = 0; i < results.size(); ++i) segments.list[i].results.push_back(results[i]);
  }
  std::erase_if(segments.list, [](const Segment& segment) {
    return std::ranges::all_of(segment.results, [](const SegmentResult& result) {
      return result.sides.buyer.arrived + result.sides.seller.arrived == 0;
    });
  });
  return segments;
}

// The share of the group that the policy leaves unserved, less greedy's.
double ExtraLoss(const Service& service) {
  return (static_cast<double>(service.served_by_greedy) - static_cast<double>(service.served)) /
         static_cast<double>(std::max<size_t>(service.agents, 1));
}

// McNemar's test that the extra loss is above `usual_loss`. Both replays have the same agents, so
// only those whom one of them alone serves are evidence. Bonferroni's rule allows for the number of
// `groups` that are tested together.
bool LosesMuchMore(const Service& service, size_t groups = 1, double usual_loss = 0) {
  constexpr double kMuchMore = 0.1;
  constexpr double kFalseAlarms = 0.002;
  const auto discordant =
      static_cast<double>(service.served + service.served_by_greedy - 2 * service.served_by_both);
  const double excess = (ExtraLoss(service) - usual_loss) * static_cast<double>(service.agents);
  const double chance = std::erfc(excess / std::sqrt(2 * std::max(1.0, discordant))) / 2;
  return ExtraLoss(service) >= kMuchMore && chance * static_cast<double>(groups) < kFalseAlarms;
}

// A policy's replay beside greedy's.
class AgainstGreedy {
 public:
  AgainstGreedy(const MarketLog& log, const Replayed& policy, const Replayed& greedy)
      : log_(log), policy_(policy), greedy_(greedy) {}

  std::vector<BySide<Service>> ServicesBy(const Segmentation& segmentation) const {
    std::vector<BySide<Service>> services(segmentation.labels.size());
    for (size_t row = 0; row < log_.rows.size(); ++row)
      Count(row, services[segmentation.Of(row, log_.rows[row].arrival_time)]);
    return services;
  }

  std::vector<WorseOff> FindWorseOff(const std::vector<const Segmentation*>& segmentations) const {
    BySide<Service> whole;
    for (size_t row = 0; row < log_.rows.size(); ++row) Count(row, whole);
    std::vector<WorseOff> found;
    // A loss that the whole side shares must not be blamed on whichever part had the worst luck.
    BySide<double> usual_loss;
    for (Side side : kSides) {
      if (LosesMuchMore(whole[side])) found.push_back({"side", {"all"}, side, whole[side]});
      usual_loss[side] = std::max(0.0, ExtraLoss(whole[side]));
    }
    for (const Segmentation* segmentation : segmentations) {
      const std::vector<BySide<Service>> services = ServicesBy(*segmentation);
      for (Side side : kSides) {
        const size_t groups = std::ranges::count_if(
            services, [&](const BySide<Service>& service) { return service[side].agents > 0; });
        for (size_t i = 0; i < services.size(); ++i) {
          const Service& service = services[i][side];
          if (LosesMuchMore(service, groups, usual_loss[side]))
            found.push_back({segmentation->by, segmentation->labels[i], side, service});
        }
      }
    }
    for (Side side : kSides) AddShutOut(side, found);
    std::ranges::stable_sort(found, std::greater<>(),
                             [](const WorseOff& group) { return ExtraLoss(group.service); });
    std::vector<WorseOff> worst;
    std::vector<WorseOff> others;
    std::set<std::pair<std::string, Side>> kinds;
    for (const WorseOff& group : found)
      (kinds.emplace(group.by, group.side).second ? worst : others).push_back(group);
    worst.insert(worst.end(), others.begin(), others.end());
    return worst;
  }

 private:
  void Count(size_t row, BySide<Service>& services) const {
    Service& service = services[log_.rows[row].agent.side];
    const bool served = policy_.fate(row).mate != kNoMate;
    const bool served_by_greedy = greedy_.fate(row).mate != kNoMate;
    ++service.agents;
    service.served += served ? 1 : 0;
    service.served_by_greedy += served_by_greedy ? 1 : 0;
    service.served_by_both += served && served_by_greedy ? 1 : 0;
  }

  // A threshold serves nobody below some value, wherever the edges of the bands lie. That group
  // replaces the bands within it.
  void AddShutOut(Side side, std::vector<WorseOff>& found) const {
    double least_served = kNever;
    for (size_t row = 0; row < log_.rows.size(); ++row) {
      const Agent& agent = log_.rows[row].agent;
      if (agent.side == side && policy_.fate(row).mate != kNoMate)
        least_served = std::min(least_served, agent.value);
    }
    BySide<Service> below;
    double edge = -kNever;
    for (size_t row = 0; row < log_.rows.size(); ++row) {
      const Agent& agent = log_.rows[row].agent;
      if (agent.side != side || agent.value >= least_served) continue;
      Count(row, below);
      edge = std::max(edge, agent.value);
    }
    if (least_served == kNever || !LosesMuchMore(below[side])) return;
    std::erase_if(found, [&](const WorseOff& group) {
      return group.by == "value" && group.side == side && group.service.served == 0 &&
             group.label.to.value_or(kNever) < least_served;
    });
    found.push_back({"value", ValuesUpTo(edge), side, below[side]});
  }

  const MarketLog& log_;
  const Replayed& policy_;
  const Replayed& greedy_;
};

}  // namespace

Breakdown BreakDown(const MarketLog& log, std::span<const PolicyReplay> replays, size_t greedy,
                    const BreakdownOptions& options) {
  Breakdown breakdown{.greedy = greedy, .timed = replays[greedy].replayed.timed};
  for (const PolicyReplay& replay : replays) breakdown.policies.push_back(replay.policy);
  breakdown.worse_off.resize(replays.size());
  if (replays.size() == 1 && options.by.empty() && !options.for_report) return breakdown;

  const Segmentation values = ByValue(log);
  const Segmentation hours = ByHour();
  const Segmentation classes = ByClass(log);
  const std::optional<Areas> areas = ByArea(log);
  std::vector<const Segmentation*> all = {&values, &hours, &classes};
  std::optional<Segmentation> column;
  if (!options.by.empty()) {
    if (std::ranges::count(all, options.by, &Segmentation::by) == 0)
      all.push_back(&column.emplace(ByColumn(log, options.by)));
    breakdown.asked =
        SegmentsBy(**std::ranges::find(all, options.by, &Segmentation::by), log, replays);
  }
  if (areas) all.push_back(&areas->segmentation);
  if (options.for_report) {
    if (SidesWithValues(log) != BySide<bool>{})
      breakdown.by_value = SegmentsBy(values, log, replays);
    breakdown.by_hour = SegmentsBy(hours, log, replays);
    if (areas) breakdown.areas = {areas->grid, areas->segmentation.labels};
  }
  for (size_t i = 0; i < replays.size(); ++i) {
    const AgainstGreedy comparison(log, replays[i].replayed, replays[greedy].replayed);
    if (i != greedy) breakdown.worse_off[i] = comparison.FindWorseOff(all);
    if (breakdown.areas)
      breakdown.areas->services.push_back(comparison.ServicesBy(areas->segmentation));
  }
  return breakdown;
}

}  // namespace matcher::cli
