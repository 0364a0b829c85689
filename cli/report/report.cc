#include "cli/report/report.h"

#include <variant>

#include "absl/strings/str_cat.h"
#include "cli/report/breakdown_sections.h"
#include "cli/report/report_sections.h"
#include "cli/report/results.h"
#include "cli/report/study_text.h"
#include "matcher/base/format.h"
#include "matcher/base/overloaded.h"
#include "matcher/page/html.h"
#include "matcher/trial/words.h"

namespace matcher::cli {
namespace {

// One number, or one for each side.
template <typename Threshold>
std::string ForSides(const Threshold& threshold) {
  const auto seller = threshold.seller.value_or(threshold.buyer);
  return seller == threshold.buyer
             ? absl::StrCat(seller)
             : absl::StrCat(threshold.buyer, " (for an arriving seller, ", seller, ")");
}

std::string Explain(const Policy& policy) {
  using absl::StrCat;
  return std::visit(
      Overloaded{
          [](const Greedy&) { return StrCat("Match each arrival at once, to its best mate."); },
          [](const PopulationThreshold& rule) {
            return StrCat("Match an arrival to its best mate once at least ", ForSides(rule),
                          " wait on the other side.");
          },
          [](const UtilityThreshold& rule) {
            return StrCat("Match an arrival to its best mate if the pair is worth more than ",
                          ForSides(rule), "; otherwise let it wait.");
          },
          [](const Batch& rule) {
            return StrCat("Every ", FormatSeconds(rule.window),
                          ", make the best set of matches among pairs worth more than ", rule.floor,
                          ".");
          },
          [](const Plan& rule) {
            return StrCat("Every ", FormatSeconds(rule.window),
                          ", plan the best set of matches among pairs worth more than ", rule.floor,
                          ", and make those whose seller must leave before the next plan.");
          },
          [](const BatchRandom& rule) {
            return StrCat("Every ", FormatSeconds(rule.window),
                          ", match the smaller side to a random part of the larger.");
          },
          [](const LastCall& rule) {
            return StrCat("Match an arrival if a pair is worth more than ", rule.threshold,
                          ". Just before an agent's deadline, settle for more than ",
                          rule.last_threshold, ".");
          },
          [](const Adaptive&) {
            return StrCat(
                "Match a pair when it is worth more than waiting is to both. The market learns "
                "what waiting is worth from its own last few minutes.");
          },
          [](const Priced&) {
            return StrCat(
                "Give each agent a price: what such an agent is worth if left waiting. Match a "
                "pair when it is worth enough beside the two prices.");
          }},
      policy);
}

void Open(const Policy& policy, const std::vector<std::string>& costs, const Deployment& deployment,
          Page& page) {
  page.Paragraph(Explain(policy));
  page.List(costs);
  if (deployment.trial) {
    page.Paragraph(
        "The config runs it as a trial: the market takes turns, at random, between this policy and "
        "another. Running matcher review then gives the lift that was measured.");
  }
  page.Paragraph(deployment.path.empty()
                     ? "To deploy it, save the config below as market.json and run:"
                     : "To deploy it, run:");
  page.Code(DeployCommand(deployment.path.empty() ? "market.json" : deployment.path));
  page.Folded("The config", deployment.text);
}

void AddCaveats(const WarningList& warnings, const Diagnosis* diagnosis, Page& page) {
  const auto misfits = {WarningCode::kDrift, WarningCode::kModel};
  std::vector<std::string> caveats =
      warnings.Without(misfits).Without({WarningCode::kAssumption}).sentences();
  if (diagnosis != nullptr) {
    const std::vector<std::string> failed = diagnosis->warnings.Only(misfits).sentences();
    page.Heading("Where the theory does not fit");
    page.Paragraph(absl::StrCat(
        "The theory assumes steady arrivals, patience that does not change with waiting, and a "
        "fresh utility for every pair. A replay assumes none of these. ",
        failed.empty() ? "The checks found no departure from them." : "In this log:"));
    page.List(failed);
    caveats.emplace_back(
        "A replay takes it that the same agents would have come, with the same patience, under any "
        "policy.");
  }
  if (caveats.empty()) return;
  page.Heading("Keep in mind");
  page.List(caveats);
}

void AddTheory(const Theory& theory, Page& page) {
  const Table table = TheoryTable(theory);
  if (table.rows.size() == 1) return;
  page.Heading("What the theory predicts");
  page.Paragraph(
      "The paper is Blanchet, Reiman, Shah, Wein and Wu, “Asymptotically Optimal Control of a "
      "Centralized Dynamic Matching Market with General Utilities”. "
      "Its asymptotic figures are for a very large market; the finite ones are for one of this "
      "size.");
  page.Add(table);
}

// Ends the page with what it was made from.
std::string Finish(const Provenance& provenance, const WarningList& warnings, Page& page) {
  page.Heading("How this report was made");
  page.Code(provenance.command);
  page.List(provenance.facts);
  Table columns{.text_columns = 2, .rows = {{"field", "read from the column"}}};
  for (const auto& [field, column] : provenance.columns) columns.rows.push_back({field, column});
  if (columns.rows.size() > 1) page.FoldedIfLong("The columns that were read", columns);
  WarningList assumed = warnings.Only({WarningCode::kAssumption});
  assumed.AddEach(WarningCode::kAssumption, provenance.assumptions);
  if (!assumed.sentences().empty()) {
    page.Paragraph("These values were assumed:");
    page.List(assumed.sentences());
  }
  return page.Finish();
}

void AddEvidence(const LogStudy& study, const Breakdown& breakdown, const WarningList& warnings,
                 Page& page) {
  const Selection& selection = study.selection;
  if (study.past) {
    page.Heading("Can replay reproduce the log?");
    page.Paragraph(PastSentence(*study.past));
    page.Add(PastTable(*study.past));
  }
  AddSegments(breakdown, page);
  // Every figure of a gain would come from a market that is not the log's.
  if (!study.supported()) {
    AddMarketFits(study.diagnosis, page);
    AddCaveats(warnings, &study.diagnosis, page);
    return;
  }
  AddFrontier(study, page);
  std::vector<ReplaySummary> results;
  for (const Finalist& finalist : selection.finalists) results.push_back(finalist.summary);
  AddPolicyBars(results, selection.chosen, study.hindsight, page);
  page.Paragraph(
      "The totals include rows that the policies were tuned on. The gains below do not: each "
      "policy was tuned on half of the log and played on the other. "
      "Where two differ only by noise, the simpler one wins.");
  page.Add(FinalistTable(study));
  AddThresholdCurves(study, selection.winner().policy, page);
  AddMarketFits(study.diagnosis, page);
  AddCaveats(warnings, &study.diagnosis, page);
  AddTheory(study.theory, page);
}

}  // namespace

std::string ReviewReport(const Review& review, const Deployment& deployment) {
  Page page("Matcher: review of " + review.market, Verdict(review));
  AddWorseOff(review.breakdown, page);
  page.Paragraph(EarningsSentence(review));
  if (review.trial) {
    page.Paragraph(absl::StrCat("Its trial is ", review.policy, "."));
    page.Add(TrialTable(*review.trial));
  } else if (review.study) {
    page.Add(EarningsTable(review));
    page.Paragraph(DriftSentence(review));
    page.Paragraph(BasisSentence(*review.study));
    page.List(BasisList(*review.study));
    if (review.advises_change()) page.Paragraph(Explain(review.study->contest->challenger.policy));
  }
  if (review.advises_change()) {
    page.Paragraph(deployment.path.empty()
                       ? "To make the change, save the config below as market.json and run:"
                       : "To make the change, run:");
    page.Code("matcher apply " +
              ShellWord(deployment.path.empty() ? "market.json" : deployment.path));
    page.Folded("The config", deployment.text);
  }
  if (review.study && !review.trial) {
    AddEvidence(*review.study, review.breakdown, review.warnings, page);
  } else {
    if (review.study) {
      page.Paragraph(
          "The trial's figures were measured. Those for groups come from replays of the history "
          "under each policy alone.");
      AddSegments(review.breakdown, page);
    }
    AddCaveats(review.warnings, nullptr, page);
  }
  Provenance provenance = review.provenance;
  provenance.columns.clear();  // They are those of a scratch file.
  return Finish(provenance, review.warnings, page);
}

std::string CalibrationReport(const std::string& log_name, const LogStudy& study,
                              const Deployment& deployment, const Breakdown& breakdown,
                              const Provenance& provenance) {
  Page page("Matcher: calibration of " + log_name, Recommendation(study));
  AddWorseOff(breakdown, page);
  page.Paragraph(BasisSentence(study));
  page.List(BasisList(study));
  Open(study.selection.winner().policy, CostSentences(study), deployment, page);
  AddEvidence(study, breakdown, study.warnings, page);
  WarningList warnings = study.warnings;
  // Otherwise they are at the top.
  if (!study.supported()) warnings.AddEach(WarningCode::kAssumption, study.assumptions);
  return Finish(provenance, warnings, page);
}

std::string CalibrationReport(const MarketModel& model, const ModelStudy& study,
                              const Deployment& deployment, const Provenance& provenance) {
  Page page("Matcher: calibration from rates", Recommendation(study));
  page.Paragraph(BasisSentence({kModelAssumption}));
  page.List({kModelAssumption});
  Open(study.policy, CostSentences(study), deployment, page);
  AddCaveats(study.warnings, nullptr, page);
  AddPredictedCurves(model, study, page);
  AddTheory(study.theory, page);
  return Finish(provenance, study.warnings, page);
}

std::string ReplayReport(const std::string& log_name, const Comparison& comparison,
                         const std::optional<LogSurvey>& survey, const Deployment& deployment,
                         const Breakdown& breakdown, const Provenance& provenance) {
  const std::span<const ReplaySummary> results = comparison.results;
  const ReplaySummary& best = results[comparison.best];
  Page page("Matcher: replay of " + log_name,
            Conclusion(results, best.sides.buyer.arrived + best.sides.seller.arrived));
  AddWorseOff(breakdown, page);
  for (const ReplaySummary& result : results) {
    if (!result.trial) continue;
    page.Paragraph(TrialSentence(result));
    page.Add(TrialTable(*result.trial));
  }
  Open(comparison.best_policy, CostSentences(best, *FindGreedy(results)), deployment, page);
  AddPolicyBars(results, comparison.best, comparison.hindsight, page);
  page.Add(UtilityTable(results, comparison.hindsight));
  page.Add(WaitTable(results));
  AddSegments(breakdown, page);
  if (survey) {
    AddThresholdCurves(*survey, comparison.best_policy, page);
    AddMarketFits(survey->diagnosis, page);
  }
  AddCaveats(comparison.warnings, survey ? &survey->diagnosis : nullptr, page);
  if (survey) AddTheory(survey->theory, page);
  return Finish(provenance, comparison.warnings, page);
}

}  // namespace matcher::cli
