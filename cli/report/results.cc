#include "cli/report/results.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "cli/report/trial_json.h"
#include "matcher/base/format.h"

namespace matcher::cli {
namespace {

// 0 if greedy is not among them.
double GreedyUtility(std::span<const ReplaySummary> results) {
  const ReplaySummary* greedy = FindGreedy(results);
  return greedy != nullptr ? greedy->net_utility : 0;
}

bool HasCosts(std::span<const ReplaySummary> results) {
  return std::ranges::any_of(results, [](const ReplaySummary& result) {
    return result.net_utility != result.total_utility;
  });
}

Json WaitsJson(const Waits& waits) {
  return {{"mean", waits.mean},
          {"p50", waits.p50},
          {"p90", waits.p90},
          {"p95", waits.p95},
          {"p99", waits.p99}};
}

}  // namespace

size_t BestOf(std::span<const ReplaySummary> results) {
  return std::ranges::max_element(results, {}, &ReplaySummary::net_utility) - results.begin();
}

const ReplaySummary* FindGreedy(std::span<const ReplaySummary> results) {
  const auto greedy = std::ranges::find(results, "greedy", &ReplaySummary::policy);
  return greedy != results.end() ? &*greedy : nullptr;
}

std::string Conclusion(std::span<const ReplaySummary> results, size_t agents) {
  const ReplaySummary& best = results[BestOf(results)];
  std::string text = absl::StrCat(
      best.policy, results.size() > 1 ? " earned the most: " : " earned ",
      FormatNumber(best.net_utility), HasCosts(results) ? " net of costs" : "", " from ",
      FormatCount(best.matches), " matches among ", FormatCount(agents), " agents");
  if (const double baseline = GreedyUtility(results); baseline > 0 && best.net_utility > baseline) {
    absl::StrAppend(&text, ", ", FormatPercent(best.net_utility / baseline - 1),
                    " more than greedy");
  }
  return text + ".";
}

std::string TrialSentence(const ReplaySummary& result) {
  return absl::StrCat("The config's trial is ", result.policy,
                      ". On a live market, review would now say: ", TrialVerdict(*result.trial));
}

const char* NameOf(const Hindsight& hindsight) {
  return hindsight.exact ? "hindsight optimum" : "hindsight bound";
}

Table UtilityTable(std::span<const ReplaySummary> results, std::optional<Hindsight> hindsight) {
  const double baseline = results.size() > 1 ? GreedyUtility(results) : 0;
  const double optimum = hindsight ? hindsight->utility : 0;
  const bool costs = HasCosts(results);
  Table table{.rows = {{"policy", "total utility", "matches"}}};
  if (costs) table.rows[0].emplace_back("net of costs");
  if (baseline > 0) table.rows[0].emplace_back("against greedy");
  if (optimum > 0) table.rows[0].emplace_back("of hindsight");
  const auto add = [&](const std::string& name, double utility, std::optional<double> net,
                       const std::string& matches) {
    table.rows.push_back({name, FormatNumber(utility), matches});
    if (costs) table.rows.back().push_back(net ? FormatNumber(*net) : "");
    if (baseline > 0)
      table.rows.back().push_back(net || !costs ? FormatChange(net.value_or(utility) / baseline - 1)
                                                : "");
    if (optimum > 0) table.rows.back().push_back(FormatPercent(utility / optimum));
  };
  for (const ReplaySummary& result : results)
    add(result.policy, result.total_utility, result.net_utility, FormatCount(result.matches));
  if (hindsight) add(NameOf(*hindsight), optimum, std::nullopt, "");
  return table;
}

Table WaitTable(std::span<const ReplaySummary> results) {
  Table table{
      .text_columns = 2,
      .rows = {{"policy", "who", "arrived", "abandoned", "median wait", "p95 wait", "p99 wait"}}};
  const bool timed = std::ranges::any_of(results, &ReplaySummary::timed);
  if (timed) table.rows[0].insert(table.rows[0].end(), {"mean late", "p95 late"});
  for (const ReplaySummary& result : results) {
    std::string policy = result.policy;
    const auto add = [&](const std::string& who, const GroupExperience& group) {
      table.rows.push_back({std::exchange(policy, ""), who, FormatCount(group.arrived),
                            FormatPercent(group.abandoned_fraction()),
                            FormatSeconds(group.waits.p50), FormatSeconds(group.waits.p95),
                            FormatSeconds(group.waits.p99)});
      if (!timed) return;
      table.rows.back().push_back(FormatSeconds(group.lateness.mean));
      table.rows.back().push_back(FormatSeconds(group.lateness.p95));
    };
    for (Side side : kSides) {
      add(Plural(side), result.sides[side]);
      for (const auto& [name, group] : result.sides[side].classes)
        add("  " + (name.empty() ? "(no class)" : name), group);
    }
  }
  return table;
}

Json GroupJson(const GroupExperience& group, bool timed) {
  return {
      {"arrived", group.arrived},       {"matched", group.matched},
      {"abandoned", group.abandoned},   {"abandoned_fraction", group.abandoned_fraction()},
      {"wait", WaitsJson(group.waits)}, {"lateness", timed ? WaitsJson(group.lateness) : Json()}};
}

Json ResultJson(const ReplaySummary& result, std::optional<Hindsight> hindsight) {
  Json json = {{"policy", result.policy},
               {"total_utility", result.total_utility},
               {"net_utility", result.net_utility},
               {"matches", result.matches},
               {"approximate", result.approximate}};
  json["hindsight_share"] = hindsight && hindsight->utility > 0
                                ? Json(result.total_utility / hindsight->utility)
                                : Json();
  for (Side side : kSides) {
    Json& group = json[Plural(side)] = GroupJson(result.sides[side], result.timed);
    group["classes"] = Json::object();
    for (const auto& [name, members] : result.sides[side].classes)
      group["classes"][name] = GroupJson(members, result.timed);
  }
  json["trial"] = result.trial ? TrialJson(*result.trial) : Json();
  return json;
}

}  // namespace matcher::cli
