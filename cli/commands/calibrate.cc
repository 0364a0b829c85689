#include <iostream>
#include <variant>

#include "cli/commands/commands.h"
#include "cli/flags/breakdown_flags.h"
#include "cli/flags/config_file.h"
#include "cli/flags/help.h"
#include "cli/flags/log_flags.h"
#include "cli/flags/market_flags.h"
#include "cli/flags/pair_flags.h"
#include "cli/flags/side_flags.h"
#include "cli/flags/tuning_flags.h"
#include "cli/io/files.h"
#include "cli/report/breakdown_text.h"
#include "cli/report/report.h"
#include "cli/report/study_json.h"
#include "cli/report/study_text.h"
#include "matcher/base/checks.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/calibration/choices.h"
#include "matcher/simulation/notation.h"
#include "matcher/text/utf8.h"

namespace matcher::cli {
namespace {

class CalibrateCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe(
        "Find the policy that earns the most, from a log or from rates",
        "matcher calibrate rides.csv --utility surplus:4 --max-wait 5m --out market.json\n"
        "matcher calibrate --rate 1000 --patience 1 --distribution pareto:1,2");
    flags.Add("--utility U", utility_, kUtilityHelp);
    flags.Add("--config FILE", config_path_,
              "Instead of --utility: keep all of this config but its policy,\nand tune under its "
              "max_wait");
    tuning_.Declare(flags);
    costs_.Declare(flags);
    flags.Add("--deadlines-known", options_.deadlines_known, kDeadlinesHelp);
    flags.Add("--out FILE", out_path_, "Write the recommendation as a config file");
    flags.Add("--trial", trial_,
              "Write it as a trial against greedy, or against the policy of\n--config, to measure "
              "the gain on the live market");
    flags.Add("--name NAME", name_, "The market's name in that file (default: default)");
    flags.Add("--report FILE", report_path_, kReportHelp);
    flags.Add("--json", json_, kJsonHelp);
    breakdown_.Declare(flags);
    pairs_.Declare(flags);
    input_.Declare(flags);
    market_.Declare(flags);
  }

  absl::Status Run() override {
    input_.RecoverFrom(tuning_.kinds());
    if (input_.given() == market_.given())
      return Invalid(
          "calibrate takes either LOG and --utility, or --rate, --patience and --distribution");
    RETURN_IF_ERROR(tuning_.Apply());
    ASSIGN_OR_RETURN(options_.patience, ParsePatience(market_.patience()));
    options_.sellers_return = input_.sellers_return();
    options_.speed = input_.speed();
    RETURN_IF_ERROR(CheckOptions(options_));
    RETURN_IF_ERROR(ChooseConfig());
    if (breakdown_.given() && !input_.given()) return Invalid("--by and --agents need a log");
    input_.SegmentBy(breakdown_.column());
    const std::string& agents_path = breakdown_.agents_path();
    if (out_path_ == "-" || report_path_ == "-" || agents_path == "-") {
      return Invalid(
          "--agents, --out and --report need files, since the results go to standard output");
    }
    RETURN_IF_ERROR(CheckOutputs({out_path_, report_path_, agents_path},
                                 input_.paths({market_.sample_path()})));
    RETURN_IF_ERROR(
        CheckOutputs({report_path_, agents_path}, {config_path_}));  // --out may update it.
    return input_.given() ? FromLog() : FromModel();
  }

 private:
  absl::Status ChooseConfig() {
    if (config_path_.empty() && utility_.empty()) {
      if (input_.given()) return Invalid("calibrate needs --utility: ", kUtilityHelp);
      utility_ = "scores";
    }
    ASSIGN_OR_RETURN(config_, BaseConfig::From(config_path_, utility_));
    RETURN_IF_ERROR(costs_.ApplyTo(config_.market.costs));
    RETURN_IF_ERROR(pairs_.ApplyTo(config_.market));
    if (!name_.empty()) config_.message.set_name(name_);
    if (!internal::IsUtf8Text(name_)) return Invalid("--name must be UTF-8 text");
    return CheckAtMost("--name", name_.size(), kMaxIdBytes, "bytes");
  }

  absl::Status FromLog() {
    ASSIGN_OR_RETURN(const MarketLog log, input_.Read(config_.market, options_.seed));
    ASSIGN_OR_RETURN(LogStudy study, tuning_.Study(log, config_.market,
                                                   report_path_.empty() ? StudyDepth::kFrontier
                                                                        : StudyDepth::kReport));
    if (auto* dot = std::get_if<DotUtility>(&config_.market.utility))
      dot->dimensions = log.rows.front().agent.features.size();
    internal::SettleDistance(log, config_.market.utility);
    ASSIGN_OR_RETURN(const Breakdown breakdown, breakdown_.Of(study, config_.market));
    config_.SetTunedOn(study.conditions());
    trial_ |= !study.supported();
    ASSIGN_OR_RETURN(const Deployment deployment,
                     Save(study.selection.winner().tuning(), study.warnings));
    if (!report_path_.empty())
      RETURN_IF_ERROR(WriteTextFile(report_path_,
                                    CalibrationReport(input_.name(), study, deployment, breakdown,
                                                      ProvenanceOf(command_line(), log, input_))));
    Warn(study.warnings.sentences());
    if (json_) {
      Json json = StudyJson(study);
      json["skipped_rows"] = log.skipped_rows;
      AddBreakdown(study, breakdown, json);
      PrintJson(json);
      return absl::OkStatus();
    }
    if (study.past) {
      Say(PastSentence(*study.past));
      Print(PastTable(*study.past));
      std::cout << '\n';
    }
    Say(Recommendation(study));
    for (const std::string& cost : CostSentences(study)) Say(cost);
    if (study.supported()) SayWhoPays(breakdown);
    ShowBasis(BasisSentence(study), BasisList(study));
    if (!study.supported()) {
      PrintSegments(breakdown);
      ShowNextStep();
      return absl::OkStatus();
    }
    Print(FinalistTable(study));
    Print(FrontierTable(study.frontier));
    PrintSegments(breakdown);
    Print(SideTable(study.diagnosis));
    ShowTheory(study.diagnosis.tail, study.theory);
    ShowNextStep();
    return absl::OkStatus();
  }

  absl::Status FromModel() {
    if (config_.market.max_wait) {
      return Invalid(config_path_,
                     " has a max_wait, of which the theory knows nothing; calibrate on a log to "
                     "tune under it, or take it out");
    }
    ASSIGN_OR_RETURN(DescribedMarket market, market_.Read(input_.options()));
    WarningList of_sample;
    of_sample.AddEach(WarningCode::kInput, market.warnings);
    std::optional<TailFit> tail;
    if (!market.sample.empty()) {
      if (const absl::StatusOr<TailFit> fit = FitTail(market.sample); fit.ok()) {
        tail = *fit;
        for (const std::string& warning : fit->warnings)
          of_sample.Add(WarningCode::kFit, AsSentence(warning));
        ASSIGN_OR_RETURN(market.model.utility,
                         Distribution::EmpiricalWithTail(market.sample, fit->tail()));
      } else {
        of_sample.Add(WarningCode::kFit,
                      absl::StrCat("The sample's tail cannot be fitted: ", fit.status().message(),
                                   ". Its values are taken as they are."));
      }
    }
    ASSIGN_OR_RETURN(ModelStudy study, StudyModel(market.model, config_.market.costs, options_));
    study.warnings.Append(of_sample);
    const auto& [arrivals, abandonments] =
        std::pair(market.model.arrival_rate, market.model.abandon_rate);
    config_.SetTunedOn(
        {{{arrivals.buyer, abandonments.buyer}, {arrivals.seller, abandonments.seller}}});
    ASSIGN_OR_RETURN(const Deployment deployment, Save({study.policy}, study.warnings));
    if (!report_path_.empty())
      RETURN_IF_ERROR(WriteTextFile(report_path_, CalibrationReport(market.model, study, deployment,
                                                                    {.command = command_line()})));
    Warn(study.warnings.sentences());
    if (json_) {
      PrintJson(StudyJson(study, market.model, tail));
      return absl::OkStatus();
    }
    Say(Recommendation(study));
    for (const std::string& cost : CostSentences(study)) Say(cost);
    ShowBasis(BasisSentence({kModelAssumption}), {kModelAssumption});
    ShowTheory(tail, study.theory);
    ShowNextStep();
    return absl::OkStatus();
  }

  absl::StatusOr<Deployment> Save(const Tuning& tuning, WarningList& warnings) const {
    const Policy& control = config_.market.policy;
    if (trial_ && tuning.policy == control) {
      warnings.Add(
          WarningCode::kAdvice,
          absl::StrCat("The trial is of ", Describe(control),
                       " against itself, so it can show no lift. --config gives the policy "
                       "to compare with, which is otherwise greedy."));
    }
    ASSIGN_OR_RETURN(const std::string text,
                     trial_ ? config_.TextWithTrial(control, tuning.policy, tuning.lookahead)
                            : config_.TextWith(tuning.policy, tuning.lookahead));
    if (!out_path_.empty()) RETURN_IF_ERROR(WriteTextFile(out_path_, text));
    return Deployment{out_path_, text, trial_};
  }

  static void ShowBasis(const std::string& sentence, const std::vector<std::string>& list) {
    Say(sentence);
    for (const std::string& item : list) Say("- " + item);
  }

  static void ShowTheory(const std::optional<TailFit>& tail, const Theory& theory) {
    if (tail) {
      std::cout << '\n';
      Say(TailSentence(*tail));
    }
    if (const Table table = TheoryTable(theory); table.rows.size() > 1) Print(table);
  }

  void ShowNextStep() const {
    std::cout << '\n';
    if (trial_) {
      Say(absl::StrCat("The config is a trial against ", Describe(config_.market.policy),
                       ". Once it has run, matcher review says whether to adopt it."));
    }
    Say(out_path_.empty() ? "--out FILE writes the recommendation as a config file."
                          : "Deploy it with: " + DeployCommand(out_path_));
  }

  LogInput input_;
  MarketFlags market_;
  CostFlags costs_;
  BreakdownFlags breakdown_;
  PairFlags pairs_;
  CalibrationOptions options_;
  TuningFlags tuning_{options_};
  std::string utility_;
  std::string config_path_;
  std::string out_path_;
  std::string report_path_;
  std::string name_;
  bool trial_ = false;
  bool json_ = false;

  BaseConfig config_;
};

}  // namespace

std::unique_ptr<Command> MakeCalibrate() { return std::make_unique<CalibrateCommand>(); }

}  // namespace matcher::cli
