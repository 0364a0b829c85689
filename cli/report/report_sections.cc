#include "cli/report/report_sections.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <variant>

#include "absl/strings/str_cat.h"
#include "cli/report/results.h"
#include "cli/report/study_text.h"
#include "matcher/base/format.h"
#include "matcher/page/chart.h"

namespace matcher::cli {
namespace {

using Style = Series::Style;

constexpr char kThresholdStory[] =
    "A threshold turns down every pair worth less than it. Raising it makes each match better, but "
    "more agents give up before they get one.";

struct Curves {
  void Add(double threshold, double earned, BySide<double> gave_up) {
    utility.points.push_back({threshold, earned});
    for (Side side : kSides) abandoned[side].points.push_back({threshold, gave_up[side]});
  }

  void Show(const std::string& title, const std::vector<Mark>& marks, Page& page) const {
    page.Add(
        {Draw(
             {.title = title, .x_title = "utility threshold", .series = {utility}, .marks = marks}),
         Draw({.title = "Share who give up",
               .x_title = "utility threshold",
               .series = {abandoned.buyer, abandoned.seller},
               .marks = marks,
               .percent = true})});
  }

  Series utility;
  BySide<Series> abandoned{{"buyers"}, {"sellers"}};
};

Html TailChart(const std::vector<PairUtility>& pairs, const TailFit& tail) {
  std::vector<double> values;
  for (const PairUtility& pair : pairs) values.push_back(pair.utility);
  std::sort(values.begin(), values.end(), std::greater<>());
  const auto count = static_cast<double>(values.size());
  Series seen{.name = "sampled pairs", .style = Style::kDots};
  Series fitted{"fitted tail"};
  for (size_t rank = 1; rank <= tail.exceedances; rank += 1 + rank / 4) {
    seen.points.push_back({values[rank - 1], static_cast<double>(rank) / count});
    if (const double above = tail.ExpectedAbove(values[rank - 1]); above > 0.1)
      fitted.points.push_back({values[rank - 1], above / count});
  }
  return Draw({.title = "Share of pairs worth more",
               .x_title = "utility",
               .series = {seen, fitted},
               .percent = true,
               .logarithmic = true});
}

Html StabilityChart(const std::vector<PairUtility>& pairs, const TailFit& tail) {
  LineChart chart{.title = "Tail index, by where the tail is taken to start",
                  .x_title = "utility",
                  .series = {{"index"},
                             {.name = "95% interval", .style = Style::kDashed},
                             {.style = Style::kDashed}},
                  .marks = {{"start used", tail.threshold}}};
  for (const TailFit& fit : PairTailStability(pairs)) {
    // High thresholds leave few samples, and their wide intervals would flatten the rest of the
    // plot.
    if (fit.threshold > tail.threshold && fit.index_interval.high - fit.index_interval.low > 3)
      break;
    chart.series[0].points.push_back({fit.threshold, fit.index});
    chart.series[1].points.push_back({fit.threshold, fit.index_interval.low});
    chart.series[2].points.push_back({fit.threshold, fit.index_interval.high});
  }
  return Draw(chart);
}

Html PatienceChart(Side side, const PatienceFit& fit) {
  constexpr int kSteps = 40;
  LineChart chart{
      .title = absl::StrCat("Share of ", Plural(side), " still willing to wait"),
      .x_title = "seconds waited",
      .series = {{.name = "seen (Kaplan-Meier)", .style = Style::kDots}, {"exponential"}},
      .percent = true};
  if (fit.weibull) chart.series.push_back({.name = "Weibull", .style = Style::kDashed});
  const auto last = std::find_if(fit.curve.begin(), fit.curve.end() - 1,
                                 [](const SurvivalPoint& point) { return point.survival < 0.02; });
  auto next = fit.curve.begin();
  double survival = 1;
  for (int step = 0; step <= kSteps; ++step) {
    const double time = last->time * step / kSteps;
    for (; next != fit.curve.end() && next->time <= time; ++next) survival = next->survival;
    chart.series[0].points.push_back({time, survival});
    chart.series[1].points.push_back({time, std::exp(-fit.abandon_rate * time)});
    if (fit.weibull)
      chart.series[2].points.push_back(
          {time, std::exp(-std::pow(time / fit.weibull->scale, fit.weibull->shape))});
  }
  return Draw(chart);
}

Html ArrivalChart(const BySide<ArrivalFit>& arrivals) {
  const double span = arrivals.buyer.period * static_cast<double>(arrivals.buyer.counts.size());
  const auto [unit, name] = span > 5 * 86400  ? std::pair(86400, "days")
                            : span > 5 * 3600 ? std::pair(3600, "hours")
                            : span > 300      ? std::pair(60, "minutes")
                                              : std::pair(1, "seconds");
  LineChart chart{.title = "Arrivals a second",
                  .x_title = absl::StrCat(name, " since the first arrival")};
  for (Side side : kSides) {
    const ArrivalFit& fit = arrivals[side];
    Series& series = chart.series.emplace_back(Series{Plural(side)});
    for (size_t i = 0; i < fit.counts.size(); ++i)
      series.points.push_back({(static_cast<double>(i) + 0.5) * fit.period / unit,
                               static_cast<double>(fit.counts[i]) / fit.period});
  }
  return Draw(chart);
}

}  // namespace

void AddPolicyBars(std::span<const ReplaySummary> results, size_t chosen,
                   std::optional<Hindsight> hindsight, Page& page) {
  page.Heading("What each policy earns");
  page.Paragraph(absl::StrCat(
      "Each policy was played through the log. Greedy matches every arrival at once, "
      "to its best mate. ",
      hindsight
          ? absl::StrCat("The ", NameOf(*hindsight), " knows the future, so no policy can beat it.")
          : "The hindsight optimum was not computed for this log."));
  std::vector<Bar> bars;
  const auto add = [&](const std::string& name, double utility, bool is_chosen) {
    if (!is_chosen && !bars.empty() && bars.back().name == name) return;
    bars.push_back(
        {name, utility,
         FormatNumber(utility) + (hindsight && hindsight->utility > 0
                                      ? " · " + FormatPercent(utility / hindsight->utility)
                                      : ""),
         is_chosen});
  };
  for (size_t i = 0; i < results.size(); ++i)
    add(results[i].policy, results[i].total_utility, i == chosen);
  if (hindsight) add(NameOf(*hindsight), hindsight->utility, false);
  page.Add(
      {Draw(hindsight ? absl::StrCat("Total utility, and its share of the ", NameOf(*hindsight))
                      : "Total utility",
            bars)});
}

void AddFrontier(const LogStudy& study, Page& page) {
  page.Heading("What the gain costs");
  page.Paragraph(
      "Each policy here gains more than the one before, and loses more agents for it. Give "
      "calibrate a row's flag to get the best policy within it.");
  LineChart lost{.title = "Gain, by the share who give up",
                 .x_title = "per cent who give up",
                 .series = {{"buyers"}, {"sellers"}},
                 .percent = true};
  LineChart waits{.title = "Gain, by the 95th percentile of waits",
                  .x_title = "seconds",
                  .series = {{"buyers"}, {"sellers"}},
                  .percent = true};
  for (const FrontierPoint& point : study.frontier) {
    for (Side side : kSides) {
      const GroupExperience& group = point.summary.sides[side];
      lost.series[static_cast<size_t>(side)].points.push_back(
          {100 * group.abandoned_fraction(), point.gain});
      waits.series[static_cast<size_t>(side)].points.push_back({group.waits.p95, point.gain});
    }
    if (point.recommended)
      lost.marks.push_back({"chosen, for buyers", lost.series[0].points.back().x});
  }
  for (Series& series : waits.series) std::ranges::sort(series.points, {}, &Point::x);
  if (study.frontier.size() > 1) page.Add({Draw(lost), Draw(waits)});
  page.Add(FrontierTable(study.frontier));
}

void AddThresholdCurves(const LogSurvey& survey, const Policy& chosen, Page& page) {
  Curves curves;
  for (const auto& [threshold, summary] : survey.threshold_curve) {
    curves.Add(
        threshold, summary.total_utility,
        {summary.sides.buyer.abandoned_fraction(), summary.sides.seller.abandoned_fraction()});
  }
  const std::vector<Point>& points = curves.utility.points;
  std::vector<Mark> marks = {
      {"best threshold",
       std::max_element(points.begin(), points.end(), [](const Point& a, const Point& b) {
         return a.y < b.y;
       })->x}};
  if (const auto* threshold = std::get_if<UtilityThreshold>(&chosen))
    marks = {{"chosen", threshold->buyer}};
  if (survey.theory_replay) marks.push_back({"the paper's formula", survey.theory_replay->first});
  page.Heading("How choosy to be");
  page.Paragraph(
      absl::StrCat(kThresholdStory,
                   " The paper's formula gives the best threshold for a market in which every pair "
                   "is a fresh draw; these curves show what happens in this one."));
  curves.Show(survey.curve_is_sampled ? "Total utility, in a sample of the log" : "Total utility",
              marks, page);
}

void AddPredictedCurves(const MarketModel& model, const ModelStudy& study, Page& page) {
  constexpr int kSteps = 8;
  if (!study.theory.finite) return;
  const double best = study.theory.finite->utility.threshold;
  Curves curves;
  for (int step = 0; step <= 2 * kSteps; ++step) {
    const double threshold = best * step / kSteps;
    if (const auto predicted = PredictUtilityThreshold(model, {threshold, threshold});
        predicted.ok()) {
      curves.Add(
          threshold, predicted->utility_rate,
          {predicted->sides.buyer.abandoned_fraction, predicted->sides.seller.abandoned_fraction});
    }
  }
  const auto* chosen = std::get_if<UtilityThreshold>(&study.policy);
  std::vector<Mark> marks = {chosen != nullptr ? Mark{"chosen", chosen->buyer}
                                               : Mark{"best threshold", best}};
  if (const auto& paper = study.theory.asymptotic.utility_threshold)
    marks.push_back({"the paper's formula", *paper});
  page.Heading("How choosy to be");
  page.Paragraph(kThresholdStory);
  curves.Show("Predicted utility a second", marks, page);
}

void AddMarketFits(const Diagnosis& diagnosis, Page& page) {
  if (diagnosis.tail) {
    page.Heading("How good the best pairs are");
    page.Paragraph(TailSentence(*diagnosis.tail) +
                   " An index above 0 means that rare pairs are far better than the rest. Trust it "
                   "where the second curve is flat.");
    page.Add({TailChart(diagnosis.sample.pairs, *diagnosis.tail),
              StabilityChart(diagnosis.sample.pairs, *diagnosis.tail)});
  }
  page.Heading("Who comes, and how long they wait");
  page.Add(SideTable(diagnosis));
  std::vector<Html> figures;
  for (Side side : kSides) {
    if (!diagnosis.patience[side].curve.empty())
      figures.push_back(PatienceChart(side, diagnosis.patience[side]));
  }
  figures.push_back(ArrivalChart(diagnosis.arrivals));
  page.Add(figures);
}

}  // namespace matcher::cli
