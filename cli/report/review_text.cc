#include "cli/report/review_text.h"

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "cli/report/breakdown_text.h"
#include "cli/report/results.h"
#include "cli/report/study_text.h"
#include "cli/report/trial_json.h"
#include "cli/report/warnings.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/calibration/choices.h"

namespace matcher::cli {
namespace {

std::optional<double> ShareOfHindsight(const Review& review, double utility) {
  if (!review.study || !review.study->hindsight || review.study->hindsight->utility <= 0)
    return std::nullopt;
  return utility / review.study->hindsight->utility;
}

}  // namespace

std::string Verdict(const Review& review) {
  if (review.trial) return TrialVerdict(*review.trial);
  if (!review.study)
    return absl::StrCat("Keep ", review.policy, ": there is too little history to judge it.");
  if (!review.study->supported()) {
    return absl::StrCat("Keep ", review.policy,
                        ": replay does not reproduce the history, so no gain can be stated.");
  }
  const Contest& contest = *review.study->contest;
  const std::string other = NameOf(contest.challenger);
  std::string gain =
      absl::StrCat(FormatChange(contest.gain.mean), " on rows that it was not tuned on");
  if (const std::optional<Interval>& interval = contest.gain.interval)
    absl::StrAppend(&gain, " (95% interval ", FormatChange(interval->low), " to ",
                    FormatChange(interval->high), ")");
  if (!contest.worth_changing)
    return absl::StrCat("Keep ", review.policy,
                        ": no other policy is surely and safely better. The best, ", other,
                        ", makes ", gain, ".");
  return absl::StrCat("Apply ", other, ": against the present ", review.policy, " it makes ", gain,
                      contest.gain.mean > 0 ? "." : ", and it meets the limits.");
}

std::string EarningsSentence(const Review& review) {
  const std::optional<double> share = ShareOfHindsight(review, review.utility);
  return absl::StrCat("Market ", Quote(review.market), " earned ", FormatNumber(review.utility),
                      " from ", FormatCount(review.matches), " matches among ",
                      Counted(review.agents, "agent"),
                      share ? absl::StrCat(", which is ", FormatPercent(*share), " of the ",
                                           NameOf(*review.study->hindsight), ".")
                            : ".");
}

Table EarningsTable(const Review& review) {
  const LogStudy& study = *review.study;
  Table table{.text_columns = 2,
              .rows = {{"", "policy", "utility", "matches", "of hindsight", "buyers lost",
                        "sellers lost"}}};
  const auto share = [&](double utility) {
    const std::optional<double> part = ShareOfHindsight(review, utility);
    return part ? FormatPercent(*part) : "";
  };
  table.rows.push_back({"earned", "", FormatNumber(review.utility), FormatCount(review.matches),
                        share(review.utility), "", ""});
  const auto add = [&](const char* role, const ReplaySummary& replay) {
    table.rows.push_back({role, replay.policy, FormatNumber(replay.total_utility),
                          FormatCount(replay.matches), share(replay.total_utility),
                          FormatPercent(replay.sides.buyer.abandoned_fraction()),
                          FormatPercent(replay.sides.seller.abandoned_fraction())});
  };
  add("present policy, replayed", study.contest->incumbent);
  add("matching at once", study.selection.greedy().summary);
  add("best other policy", study.contest->challenger.summary);
  return table;
}

std::string DriftSentence(const Review& review) {
  if (!review.drift)
    return "Its config does not say what it was tuned on, so drift is unknown. A config from "
           "calibrate or review does.";
  if (review.drift->empty()) return "The market has not drifted from what it was tuned on.";
  return "The market has drifted from what it was tuned on. " + absl::StrJoin(*review.drift, " ");
}

Json ReviewJson(const Review& review, const std::string& config) {
  Json json = {{"market", review.market},
               {"verdict", review.advises_change() ? "apply" : "keep"},
               {"policy", review.policy},
               {"agents", review.agents},
               {"earned",
                {{"total_utility", review.utility},
                 {"matches", review.matches},
                 {"hindsight_share", ToJson(ShareOfHindsight(review, review.utility))}}}};
  for (const char* key : {"present", "greedy", "best_other", "hindsight_utility", "basis"})
    json[key] = nullptr;
  json["assumptions"] = Json::array();
  if (const std::optional<LogStudy>& study = review.study) {
    json["present"] = ResultJson(study->contest->incumbent, study->hindsight);
    json["greedy"] = ResultJson(study->selection.greedy().summary, study->hindsight);
    json["best_other"] = ResultJson(study->contest->challenger.summary, study->hindsight);
    json["best_other"].update(
        {{"lookahead", ToJson(study->contest->challenger.lookahead)},
         {"gain", study->supported() ? Json(study->contest->gain.mean) : Json()},
         {"gain_interval", study->supported() ? ToJson(study->contest->gain.interval) : Json()}});
    if (study->hindsight) json["hindsight_utility"] = study->hindsight->utility;
    json["basis"] = BasisName(study->basis());
    json["assumptions"] = study->assumptions;
    AddBreakdown(*study, review.breakdown, json);
  }
  json["trial"] = review.trial ? TrialJson(*review.trial) : Json();
  json["drifted"] = review.drift ? Json(!review.drift->empty()) : Json();
  json["drift"] = review.drift.value_or(std::vector<std::string>());
  json["config"] =
      config.empty() ? Json() : Json::parse(config, nullptr, /*allow_exceptions=*/false);
  return WithWarnings(std::move(json), review.warnings);
}

}  // namespace matcher::cli
