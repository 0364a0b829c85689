#include "cli/report/study_text.h"

#include <algorithm>
#include <optional>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "cli/report/results.h"
#include "matcher/base/format.h"
#include "matcher/simulation/notation.h"

namespace matcher::cli {
namespace {

std::string Span(const Interval& interval) {
  return FormatChange(interval.low) + " to " + FormatChange(interval.high);
}

std::string BothSides(const std::string& buyers, const std::string& sellers) {
  return buyers + " / " + sellers;
}

std::string Cost(Side side, double abandoned, double wait, double greedy_abandoned,
                 double greedy_wait) {
  return absl::StrCat("Of ", Plural(side), ", ", FormatPercent(abandoned),
                      " give up (greedy: ", FormatPercent(greedy_abandoned),
                      "), and 95% wait at most ", FormatSeconds(wait),
                      " (greedy: ", FormatSeconds(greedy_wait), ").");
}

}  // namespace

std::string NameOf(const Finalist& finalist) {
  if (!finalist.lookahead) return finalist.summary.policy;
  return absl::StrCat(finalist.summary.policy, " with a lookahead of ",
                      FormatSeconds(*finalist.lookahead));
}

std::string Recommendation(const LogStudy& study) {
  const Finalist& winner = study.selection.winner();
  if (!study.supported()) {
    return absl::StrCat(study.past && !study.past->reproduced()
                            ? "No gain can be promised, since replay cannot reproduce this log."
                            : "No gain can be promised from this log.",
                        " Run a trial of ", NameOf(winner),
                        ", which measures the gain on the live market.");
  }
  if (winner.kind == PolicyKind::kGreedy) {
    if (!winner.meets_limits) return "Use greedy: the limits cannot be met.";
    return study.assumptions.empty()
               ? "Use greedy: no other policy tried earned more by a margin beyond noise."
               : "Use greedy: no other policy that this log can vouch for earned more by a margin "
                 "beyond noise.";
  }
  return absl::StrCat(
      "Use ", winner.kind == PolicyKind::kPriced ? "priced matching" : NameOf(winner),
      ": on rows that it was not fitted to, it earned ", FormatPercent(winner.gain),
      " more than greedy",
      winner.summary.net_utility != winner.summary.total_utility ? ", net of costs" : "",
      winner.gain_interval ? " (95% interval " + Span(*winner.gain_interval) + ")." : ".");
}

std::string Recommendation(const ModelStudy& study) {
  std::string text = "Use " + Describe(study.policy);
  if (!study.prediction) return text + ": the model cannot rank policies for this market.";
  absl::StrAppend(&text, ": the model predicts a utility of ",
                  FormatNumber(study.prediction->utility_rate), " a second");
  if (const double greedy = study.theory.finite->greedy.utility_rate;
      greedy > 0 && study.prediction->utility_rate > greedy) {
    absl::StrAppend(&text, ", ", FormatPercent(study.prediction->utility_rate / greedy - 1),
                    " more than greedy");
  }
  return text + ".";
}

std::vector<std::string> CostSentences(const ReplaySummary& chosen, const ReplaySummary& greedy) {
  std::vector<std::string> costs;
  for (Side side : kSides) {
    costs.push_back(Cost(side, chosen.sides[side].abandoned_fraction(),
                         chosen.sides[side].waits.p95, greedy.sides[side].abandoned_fraction(),
                         greedy.sides[side].waits.p95));
  }
  if (chosen.timed) {
    costs.push_back(absl::StrCat(
        "On average a job starts ", FormatSeconds(chosen.sides.buyer.lateness.mean),
        " after its buyer is ready (greedy: ", FormatSeconds(greedy.sides.buyer.lateness.mean),
        ")."));
  }
  return costs;
}

std::vector<std::string> CostSentences(const LogStudy& study) {
  if (!study.supported()) return {};
  std::vector<std::string> costs =
      CostSentences(study.selection.winner().summary, study.selection.greedy().summary);
  const auto gentle = std::ranges::find(study.frontier, true, &FrontierPoint::gentle);
  if (gentle != study.frontier.end() && !gentle->recommended && gentle->gain > 0) {
    costs.push_back(absl::StrCat(
        "To lose at most one point more of each side than greedy, pass --max-abandoned ",
        LimitText(*gentle), ": ", gentle->summary.policy, " then gains ",
        FormatPercent(gentle->gain), " on this log."));
  }
  if (study.unlimited && study.selection.winner().meets_limits) {
    costs.push_back(absl::StrCat("The limits cost ", FormatPercent(study.cost_of_limits()),
                                 " of the utility that ", study.unlimited->summary.policy,
                                 " would earn without them."));
  }
  return costs;
}

std::vector<std::string> CostSentences(const ModelStudy& study) {
  std::vector<std::string> costs;
  if (!study.prediction) return costs;
  for (Side side : kSides) {
    const SidePrediction& chosen = study.prediction->sides[side];
    const SidePrediction& greedy = study.theory.finite->greedy.sides[side];
    costs.push_back(Cost(side, chosen.abandoned_fraction, chosen.wait_p95,
                         greedy.abandoned_fraction, greedy.wait_p95));
  }
  if (study.meets_limits && study.cost_of_limits > 0)
    costs.push_back("The limits cost " + FormatPercent(study.cost_of_limits) + " of the utility.");
  return costs;
}

std::string BasisSentence(const std::vector<std::string>& assumptions) {
  return assumptions.empty() ? "This rests on what the log shows."
                             : "This rests on assumptions that were not measured:";
}

std::string BasisSentence(const LogStudy& study) {
  return study.supported() ? BasisSentence(study.assumptions)
                           : "The log is unsupported. This is what does not fit, and what to ask:";
}

std::vector<std::string> BasisList(const LogStudy& study) {
  if (study.supported()) return study.assumptions;
  std::vector<std::string> list;
  for (const Misfit& misfit : study.misfits) list.push_back(misfit.text());
  return list;
}

std::string PastSentence(const Past& past) {
  if (past.reproduced() && !past.logged.buyer.has_waits && !past.logged.seller.has_waits)
    return "Replay serves roughly as many as the log did. Trips show no waits to compare.";
  return past.reproduced()
             ? absl::StrCat("Replay reproduces the log: the platform behaved much as ", past.policy,
                            " does.")
             : absl::StrCat("Replay cannot reproduce the log. Here it is beside ", past.policy,
                            ".");
}

Table PastTable(const Past& past) {
  Table table{.text_columns = 2,
              .rows = {{"who", "in", "matched", "abandoned", "mean wait", "p95 wait"}}};
  for (Side side : kSides) {
    for (bool logged : {true, false}) {
      const OutcomeFigures& figures = (logged ? past.logged : past.replayed)[side];
      if (figures.agents == 0) continue;
      const auto wait = [&](double seconds) {
        return figures.has_waits ? FormatSeconds(seconds) : "-";
      };
      table.rows.push_back({logged ? Plural(side) : "",
                            logged ? "the log" : "replay of " + past.policy,
                            FormatPercent(figures.matched), FormatPercent(1 - figures.matched),
                            wait(figures.mean_wait), wait(figures.p95_wait)});
    }
  }
  return table;
}

std::string LimitText(const FrontierPoint& point) {
  return absl::StrFormat("%g,%g", point.max_abandoned.buyer, point.max_abandoned.seller);
}

Table FrontierTable(const std::vector<FrontierPoint>& frontier) {
  Table table{
      .rows = {{"frontier", "gain on the log", "abandoned", "p95 wait", "--max-abandoned"}}};
  for (const FrontierPoint& point : frontier) {
    const auto& [buyers, sellers] = point.summary.sides;
    table.rows.push_back(
        {point.summary.policy + (point.recommended ? " (chosen)"
                                 : point.gentle    ? " (within a point)"
                                                   : ""),
         FormatChange(point.gain),
         BothSides(FormatPercent(buyers.abandoned_fraction()),
                   FormatPercent(sellers.abandoned_fraction())),
         BothSides(FormatSeconds(buyers.waits.p95), FormatSeconds(sellers.waits.p95)),
         LimitText(point)});
  }
  return table;
}

std::string DeployCommand(const std::string& config_path) {
  return "matcher serve --config " + ShellWord(config_path);
}

Table FinalistTable(const LogStudy& study) {
  Table table{.rows = {{"policy", "total utility", "gain, unseen", "95% interval",
                        "abandoned (buyers / sellers)"}}};
  const auto add = [&](const std::string& note, const ReplaySummary& summary,
                       const std::string& gain, const std::string& interval) {
    table.rows.push_back({summary.policy + note, FormatNumber(summary.total_utility), gain,
                          interval,
                          BothSides(FormatPercent(summary.sides.buyer.abandoned_fraction()),
                                    FormatPercent(summary.sides.seller.abandoned_fraction()))});
  };
  for (const Finalist& finalist : study.selection.finalists) {
    const bool chosen = &finalist == &study.selection.winner();
    const bool baseline = finalist.kind == PolicyKind::kGreedy;
    if (!chosen && table.rows.back().front().starts_with(finalist.summary.policy + " ")) continue;
    if (!chosen && table.rows.back().front() == finalist.summary.policy) continue;
    add(chosen                  ? " (chosen)"
        : finalist.meets_limits ? ""
                                : " (beyond the limits)",
        finalist.summary, baseline ? "" : FormatChange(finalist.gain),
        baseline || !finalist.gain_interval ? "" : Span(*finalist.gain_interval));
  }
  if (study.theory_replay) add(" (the theory's)", study.theory_replay->second, "", "");
  if (study.hindsight)
    table.rows.push_back(
        {NameOf(*study.hindsight), FormatNumber(study.hindsight->utility), "", "", ""});
  return table;
}

Table SideTable(const Diagnosis& diagnosis) {
  Table table{.rows = {{"side", "arrivals", "a second", "mean patience", "median patience",
                        "Weibull shape"}}};
  for (Side side : kSides) {
    const PatienceFit& patience = diagnosis.patience[side];
    table.rows.push_back(
        {Plural(side), FormatCount(diagnosis.arrivals[side].arrivals),
         FormatNumber(diagnosis.arrivals[side].rate),
         patience.abandon_rate > 0 ? FormatSeconds(1 / patience.abandon_rate) : "-",
         patience.median ? FormatSeconds(*patience.median) : "-",
         patience.weibull ? FormatNumber(patience.weibull->shape) : "-"});
  }
  return table;
}

Table TheoryTable(const Theory& theory) {
  Table table{.text_columns = 2,
              .rows = {{"theory", "policy", "utility a second", "abandoned (buyers / sellers)"}}};
  const auto add = [&](const char* source, const std::string& policy,
                       const std::optional<Prediction>& prediction) {
    table.rows.push_back(
        {source, policy, prediction ? FormatNumber(prediction->utility_rate) : "-",
         prediction ? BothSides(FormatPercent(prediction->sides.buyer.abandoned_fraction),
                                FormatPercent(prediction->sides.seller.abandoned_fraction))
                    : "-"});
  };
  const auto named = [](const char* kind, double number) {
    return kind + ShortestText(RoundToDigits(number, 5));
  };
  if (const auto& finite = theory.finite) {
    add("finite", "greedy", finite->greedy);
    add("finite",
        Describe(PopulationThreshold{finite->population.threshold.buyer,
                                     finite->population.threshold.seller}),
        finite->population.prediction);
    add("finite", named("utility:", finite->utility.threshold), finite->utility.prediction);
  }
  const AsymptoticTheory& limit = theory.asymptotic;
  if (limit.population_threshold)
    add("asymptotic", named("population:", *limit.population_threshold), limit.population);
  if (limit.utility_threshold)
    add("asymptotic", named("utility:", *limit.utility_threshold), limit.utility);
  if (limit.batch_window)
    table.rows.push_back(
        {"asymptotic", named("batch-random:", *limit.batch_window),
         limit.batch_upper_bound ? "at most " + FormatNumber(*limit.batch_upper_bound) : "-", "-"});
  if (limit.upper_bound)
    table.rows.push_back({"asymptotic", "any that matches on arrival",
                          "at most " + FormatNumber(*limit.upper_bound), "-"});
  return table;
}

std::string TailSentence(const TailFit& tail) {
  return absl::StrFormat(
      "The tail is %s%s: index %.3f (95%% interval %.3f to %.3f), from the %s of %s values above "
      "%s.",
      tail.undecided ? "undecided" : TailClassName(tail.tail_class),
      tail.undecided        ? (tail.class_in_doubt ? "" : ", and close to light")
      : tail.class_in_doubt ? ", though that is in doubt"
                            : "",
      tail.index, tail.index_interval.low, tail.index_interval.high, FormatCount(tail.exceedances),
      FormatCount(tail.sample_size), FormatNumber(tail.threshold));
}

}  // namespace matcher::cli
