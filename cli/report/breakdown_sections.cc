#include "cli/report/breakdown_sections.h"

#include <algorithm>
#include <cstddef>
#include <functional>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "cli/report/breakdown_text.h"
#include "matcher/base/format.h"
#include "matcher/page/chart.h"

namespace matcher::cli {
namespace {

// Greedy, and the three others with the most groups that are worse off. The tables have them all.
std::vector<size_t> PoliciesToDraw(const Breakdown& breakdown) {
  constexpr size_t kMostDrawn = 4;
  std::vector<size_t> policies = {breakdown.greedy};
  for (size_t policy = 0; policy < breakdown.policies.size(); ++policy) {
    if (policy != breakdown.greedy) policies.push_back(policy);
  }
  if (policies.size() <= kMostDrawn) return policies;
  std::ranges::stable_sort(policies.begin() + 1, policies.end(), std::greater<>(),
                           [&](size_t policy) { return breakdown.worse_off[policy].size(); });
  policies.resize(kMostDrawn);
  return policies;
}

// A chart for each side that has agents in the segments to which `tick` gives a label.
std::vector<Html> ServedCharts(const Breakdown& breakdown, const Segments& segments,
                               const std::string& x_title,
                               const std::function<std::string(const SegmentLabel&)>& tick) {
  std::vector<Html> figures;
  for (Side side : kSides) {
    ColumnChart chart{absl::StrCat("Share of ", Plural(side), " served, by ", segments.by),
                      x_title};
    std::vector<const Segment*> drawn;
    for (const Segment& segment : segments.list) {
      const auto has_agents = [&](const SegmentResult& result) {
        return result.sides[side].arrived > 0;
      };
      if (tick(segment.label).empty() || std::ranges::none_of(segment.results, has_agents))
        continue;
      drawn.push_back(&segment);
      chart.categories.push_back(tick(segment.label));
    }
    for (size_t policy : PoliciesToDraw(breakdown)) {
      chart.series.push_back({breakdown.policies[policy]});
      for (const Segment* segment : drawn) {
        const GroupExperience& group = segment->results[policy].sides[side];
        chart.series.back().shares.push_back(group.arrived > 0 ? 1 - group.unmatched_fraction()
                                                               : kNever);
      }
    }
    if (!drawn.empty()) figures.push_back(Draw(chart));
  }
  return figures;
}

void AddSegmentTable(const Breakdown& breakdown, const Segments& segments, Page& page) {
  page.FoldedIfLong("The figures by " + segments.by, SegmentTable(breakdown, segments));
}

void AddMaps(const Breakdown& breakdown, const AreaResults& areas, Page& page) {
  const AreaGrid& grid = areas.grid;
  page.Heading("Results by place");
  page.Paragraph(absl::StrCat(
      "Each square is ", RoundToDigits(grid.square_km, 2),
      " km across. It is darker where more agents go unserved, and larger where more of them first "
      "arrive. An outline marks one that loses much more than under greedy. The few agents who "
      "are far from the rest are left off."));
  for (Side side : kSides) {
    std::vector<Html> figures;
    for (size_t policy : PoliciesToDraw(breakdown)) {
      GridMap map{
          absl::StrCat("Share of ", Plural(side), " unserved under ", breakdown.policies[policy]),
          grid.columns, grid.rows};
      for (size_t square = 0; square < grid.columns * grid.rows; ++square) {
        const Service& service = areas.services[policy][square][side];
        if (service.agents == 0) continue;
        const SegmentLabel& label = areas.labels[square];
        const auto is_here = [&](const WorseOff& group) {
          return group.side == side && group.label.phrase == label.phrase;
        };
        const auto agents = static_cast<double>(service.agents);
        map.squares.push_back(
            {square % grid.columns, square / grid.columns, agents,
             1 - static_cast<double>(service.served) / agents,
             std::ranges::any_of(breakdown.worse_off[policy], is_here),
             absl::StrCat(label.name, ": ", FormatCount(service.agents - service.served), " of ",
                          FormatCount(service.agents))});
      }
      if (!map.squares.empty()) figures.push_back(Draw(map));
    }
    page.Add(figures);
  }
}

}  // namespace

void AddWorseOff(const Breakdown& breakdown, Page& page) {
  if (const std::vector<std::string> groups = WorseOffSentences(breakdown, 5); !groups.empty()) {
    page.Callout(WorseOffLead(breakdown), groups);
    if (const std::vector<std::string> all = WorseOffSentences(breakdown, 200); all != groups)
      page.Folded("All of those groups", absl::StrJoin(all, "\n"));
  } else if (breakdown.policies.size() > 1 && breakdown.supported) {
    page.Paragraph("No group loses much more than under greedy, by value, hour, class or area.");
  }
}

void AddSegments(const Breakdown& breakdown, Page& page) {
  if (!breakdown.by_hour) return;
  page.Heading("Results by value");
  if (!breakdown.supported) {
    page.Paragraph(
        "The log does not support this replay, so take the shares by value, hour and place only as "
        "hints of what to watch in the trial.");
  }
  if (breakdown.by_value) {
    page.Paragraph(
        "An agent is served if it gets a match. In these tables, a match's utility counts for its "
        "buyer's segment.");
    page.Add(ServedCharts(breakdown, *breakdown.by_value, "value, up to",
                          [](const SegmentLabel& label) -> std::string {
                            return label.to     ? absl::StrCat(RoundToDigits(*label.to, 4))
                                   : label.from ? "more"
                                                : "";
                          }));
    AddSegmentTable(breakdown, *breakdown.by_value, page);
  } else {
    page.Paragraph("No agent in this log has a value.");
  }
  page.Heading("Results by hour");
  page.Add(ServedCharts(breakdown, *breakdown.by_hour, "hour of arrival",
                        [](const SegmentLabel& label) { return label.name.substr(0, 2); }));
  AddSegmentTable(breakdown, *breakdown.by_hour, page);
  if (const std::optional<Segments>& asked = breakdown.asked;
      asked && asked->by != "value" && asked->by != "hour") {
    page.Heading("Results by " + asked->by);
    page.Add(SegmentTable(breakdown, *asked));
  }
  if (breakdown.areas) AddMaps(breakdown, *breakdown.areas, page);
}

}  // namespace matcher::cli
