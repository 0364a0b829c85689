#include "cli/report/breakdown_text.h"

#include <algorithm>
#include <functional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "cli/io/terminal.h"
#include "cli/report/results.h"
#include "matcher/base/format.h"

namespace matcher::cli {
namespace {

std::string WorseOffSentence(const std::string& policy, const WorseOff& group) {
  const Service& service = group.service;
  const auto share = [&](size_t served) {
    return FormatPercent(static_cast<double>(served) / static_cast<double>(service.agents));
  };
  return absl::StrCat(policy, " serves ", service.served == 0 ? "none" : share(service.served),
                      group.label.phrase.empty() ? " of all " : " of the ",
                      FormatCount(service.agents), " ", Plural(group.side),
                      group.label.phrase.empty() ? "" : " ", group.label.phrase, "; greedy serves ",
                      share(service.served_by_greedy), ".");
}

Json LabelJson(const std::string& by, const SegmentLabel& label) {
  return {{"by", by}, {"name", label.name}, {"from", ToJson(label.from)}, {"to", ToJson(label.to)}};
}

}  // namespace

std::string WorseOffLead(const Breakdown& breakdown) {
  return absl::StrCat("Some groups lose much more than under greedy",
                      breakdown.supported ? ":" : ", in a replay that the log does not support:");
}

std::vector<std::string> WorseOffSentences(const Breakdown& breakdown, size_t most) {
  std::vector<std::string> sentences;
  for (size_t policy = 0; policy < breakdown.policies.size(); ++policy) {
    const std::vector<WorseOff>& groups = breakdown.worse_off[policy];
    const size_t shown = groups.size() > most + 1 ? most : groups.size();
    for (size_t i = 0; i < shown; ++i)
      sentences.push_back(WorseOffSentence(breakdown.policies[policy], groups[i]));
    if (shown == groups.size()) continue;
    sentences.push_back(absl::StrCat(breakdown.policies[policy], " has ", groups.size() - shown,
                                     " more such groups, which --json lists."));
  }
  return sentences;
}

std::string NameOf(const SegmentLabel& label) {
  return label.name.empty() ? "(empty)" : label.name;
}

Table SegmentTable(const Breakdown& breakdown, const Segments& segments) {
  constexpr size_t kMaxShown = 50;
  std::vector<const Segment*> shown;
  for (const Segment& segment : segments.list) shown.push_back(&segment);
  if (shown.size() > kMaxShown) {
    std::ranges::stable_sort(shown, std::greater<>(), [&](const Segment* segment) {
      const auto& [buyers, sellers] = segment->results[breakdown.greedy].sides;
      return buyers.arrived + sellers.arrived;
    });
    shown.resize(kMaxShown);
    std::ranges::sort(shown);
  }
  Table table{.text_columns = 2,
              .rows = {{segments.by, "policy", "buyers", "served", "p95 wait", "sellers", "served",
                        "p95 wait", "utility"}}};
  for (const Segment* segment : shown) {
    for (size_t policy = 0; policy < breakdown.policies.size(); ++policy) {
      const SegmentResult& result = segment->results[policy];
      std::vector<std::string> row = {policy == 0 ? NameOf(segment->label) : "",
                                      breakdown.policies[policy]};
      for (Side side : kSides) {
        const GroupExperience& group = result.sides[side];
        row.push_back(group.arrived > 0 ? FormatCount(group.arrived) : "");
        row.push_back(group.arrived > 0 ? FormatPercent(1 - group.unmatched_fraction()) : "");
        row.push_back(group.matched + group.abandoned > 0 ? FormatSeconds(group.waits.p95) : "");
      }
      row.push_back(result.sides.buyer.arrived > 0 ? FormatNumber(result.utility.buyer) : "");
      table.rows.push_back(std::move(row));
    }
  }
  if (!breakdown.supported) {
    for (std::vector<std::string>& row : table.rows) row.pop_back();
  }
  if (const size_t rest = segments.list.size() - shown.size(); rest > 0)
    table.rows.push_back({absl::StrCat("(", FormatCount(rest), " more in --json)")});
  return table;
}

void SayWhoPays(const Breakdown& breakdown) {
  const std::vector<std::string> sentences = WorseOffSentences(breakdown, 4);
  if (sentences.empty()) return;
  Say(WorseOffLead(breakdown));
  for (const std::string& sentence : sentences) Say("- " + sentence);
}

void PrintSegments(const Breakdown& breakdown) {
  if (breakdown.asked) Print(SegmentTable(breakdown, *breakdown.asked));
}

void AddBreakdown(const Breakdown& breakdown, size_t policy, Json& result) {
  result["worse_off"] = Json::array();
  for (const WorseOff& group : breakdown.worse_off[policy]) {
    Json json = LabelJson(group.by, group.label);
    json["side"] = group.side == Side::kBuyer ? "buyer" : "seller";
    json["agents"] = group.service.agents;
    json["served"] = group.service.served;
    json["served_by_greedy"] = group.service.served_by_greedy;
    json["message"] = WorseOffSentence(breakdown.policies[policy], group);
    result["worse_off"].push_back(std::move(json));
  }
  result["segments"] = Json::array();
  if (!breakdown.asked) return;
  for (const Segment& segment : breakdown.asked->list) {
    const SegmentResult& figures = segment.results[policy];
    Json json = LabelJson(breakdown.asked->by, segment.label);
    json["total_utility"] = figures.utility.buyer;
    json["net_utility"] = figures.net_utility;
    json["matches"] = figures.sides.buyer.matched;
    for (Side side : kSides) {
      json[Plural(side)] = GroupJson(figures.sides[side], breakdown.timed);
      json[Plural(side)]["utility"] = figures.utility[side];
    }
    result["segments"].push_back(std::move(json));
  }
}

void AddBreakdown(const LogStudy& study, const Breakdown& breakdown, Json& json) {
  AddBreakdown(breakdown, breakdown.greedy, study.contest ? json["greedy"] : json["candidates"][0]);
  if (breakdown.present) AddBreakdown(breakdown, *breakdown.present, json["present"]);
  if (breakdown.tried) AddBreakdown(breakdown, *breakdown.tried, json["tried"]);
  if (!breakdown.advised) return;
  AddBreakdown(breakdown, *breakdown.advised, json[study.contest ? "best_other" : "recommended"]);
  if (!study.contest)
    AddBreakdown(breakdown, *breakdown.advised, json["candidates"][study.selection.chosen]);
}

}  // namespace matcher::cli
