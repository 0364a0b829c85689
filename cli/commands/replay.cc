#include "matcher/simulation/replay.h"

#include <algorithm>
#include <atomic>
#include <iostream>
#include <span>
#include <variant>

#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "cli/client/connection.h"
#include "cli/client/remote_replay.h"
#include "cli/commands/commands.h"
#include "cli/flags/breakdown_flags.h"
#include "cli/flags/config_file.h"
#include "cli/flags/help.h"
#include "cli/flags/log_flags.h"
#include "cli/flags/pair_flags.h"
#include "cli/flags/side_flags.h"
#include "cli/io/files.h"
#include "cli/report/breakdown_text.h"
#include "cli/report/report.h"
#include "cli/report/results.h"
#include "cli/report/warnings.h"
#include "exports/writer.h"
#include "matcher/base/errors.h"
#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"
#include "matcher/calibration/log_survey.h"
#include "matcher/simulation/hindsight.h"
#include "matcher/simulation/notation.h"
#include "matcher/simulation/obstacle.h"
#include "matcher/trial/words.h"

namespace matcher::cli {
namespace {

// Rounds as a server's timestamps do, so that both kinds of replay write the same file.
double ToNanosecond(double seconds) {
  double rounded = 0;
  return absl::SimpleAtod(absl::StrFormat("%.9f", seconds), &rounded) ? rounded : seconds;
}

// In the order in which the matches were made.
void WriteMatches(const MarketLog& log, const PolicyReplay& replay, CsvWriter& csv) {
  const Replayed& replayed = replay.replayed;
  std::vector<size_t> buyers;
  for (size_t row = 0; row < log.rows.size(); ++row) {
    if (log.rows[row].agent.side == Side::kBuyer && replayed.fate(row).mate != kNoMate)
      buyers.push_back(row);
  }
  std::stable_sort(buyers.begin(), buyers.end(), [&](size_t a, size_t b) {
    return replayed.fate(a).departure_time < replayed.fate(b).departure_time;
  });
  for (size_t buyer : buyers) {
    const Fate& fate = replayed.fate(buyer);
    csv.Text(log.rows[buyer].agent.id).Text(log.rows[fate.mate].agent.id).Number(fate.utility);
    csv.Time(ToNanosecond(fate.departure_time), log.dated).Text(replay.policy);
    csv.Time(ToNanosecond(fate.start_time), log.dated).EndRow();
  }
}

template <typename Kind>
bool Plays(const MarketConfig& config) {
  return std::holds_alternative<Kind>(config.policy) ||
         (config.trial && std::holds_alternative<Kind>(config.trial->policy));
}

class ReplayCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe(
        "Play a log through one or more policies, and compare them",
        "matcher replay rides.csv --utility surplus:4 --policy greedy utility:5 --hindsight\n"
        "matcher replay rides.csv --config market.json --server 127.0.0.1:50051");
    flags.Add("--utility U", utility_, kUtilityHelp);
    flags.Add("--policy P", policies_, kPolicyHelp);
    flags.Add("--config FILE", config_path_, "Take the utility and a policy from a config file");
    flags.Add("--hindsight", hindsight_wanted_, "Add the most that any policy could have earned");
    flags.Add("--deadlines-known", options_.deadlines_known, kDeadlinesHelp);
    flags.Add("--patience B[,S]", patience_, kPatienceHelp);
    costs_.Declare(flags);
    flags.Add("--seed N", options_.seed, "For drawing the rest of censored patience (default 1)");
    flags.Add("--matches FILE", matches_path_,
              "Write the matched pairs as CSV; - prints only them");
    breakdown_.Declare(flags);
    flags.Add("--report FILE", report_path_, kReportHelp);
    flags.Add("--json", json_, kJsonHelp);
    pairs_.Declare(flags);
    input_.Declare(flags);
    remote_.Declare(flags);
    flags.Add("--market NAME", market_, "Keep the server's new market under this name");
    flags.AddDuration("--over T", over_,
                      "Spread the arrivals on the server over this much real time");
  }

  absl::Status Run() override {
    input_.RecoverFrom(policies_);
    RETURN_IF_ERROR(ChooseConfigs());
    ASSIGN_OR_RETURN(options_.patience, ParsePatience(patience_));
    options_.sellers_return = input_.sellers_return();
    options_.speed = input_.speed();
    options_.default_ttl = base_.market.default_ttl;
    if (!market_.empty() && (remote_.server.empty() || asked_ > 1))
      return Invalid("--market needs --server, and one policy");
    if (over_ && (remote_.server.empty() || *over_ > 1e6))
      return Invalid("--over needs --server, and at most 11 days");
    RETURN_IF_ERROR(CheckPaths());
    input_.SegmentBy(breakdown_.column());
    ASSIGN_OR_RETURN(const MarketLog log, input_.Read(configs_.front(), options_.seed));
    ASSIGN_OR_RETURN(const Scenario scenario, Scenario::Create(log, options_));
    warnings_ = scenario.Warnings();
    RETURN_IF_ERROR(Play(scenario));
    const std::span<const PolicyReplay> listed = std::span(replays_).first(asked_);
    ASSIGN_OR_RETURN(const Breakdown breakdown,
                     breakdown_.Of(log, replays_, greedy_, listed, !report_path_.empty()));
    if (!matches_path_.empty()) {
      RETURN_IF_ERROR(ReplaceFile(matches_path_, [&](const std::string& path) -> absl::Status {
        ASSIGN_OR_RETURN(CsvWriter csv,
                         CsvWriter::Open(path, {"buyer_id", "seller_id", "utility", "match_time",
                                                "policy", "start_time"}));
        for (const PolicyReplay& replay : listed) WriteMatches(log, replay, csv);
        return csv.Close();
      }));
    }
    replays_.clear();  // Hindsight needs the memory.
    RETURN_IF_ERROR(NoteHindsight(scenario));
    RETURN_IF_ERROR(NoteWarnings(scenario));
    if (!report_path_.empty()) RETURN_IF_ERROR(WriteReport(scenario, breakdown));
    Warn(warnings_.sentences());
    if (matches_path_ != "-" && breakdown_.agents_path() != "-")
      json_ ? ShowJson(log, breakdown) : Show(log, breakdown);
    return absl::OkStatus();
  }

 private:
  absl::Status ChooseConfigs() {
    if (config_path_.empty() && (utility_.empty() || policies_.empty()))
      return Invalid("replay needs --utility and --policy, or --config");
    ASSIGN_OR_RETURN(base_, BaseConfig::From(config_path_, utility_));
    RETURN_IF_ERROR(costs_.ApplyTo(base_.market.costs));
    RETURN_IF_ERROR(pairs_.ApplyTo(base_.market));
    if (!config_path_.empty()) configs_.push_back(base_.market);
    alone_ = base_.market;
    alone_.trial.reset();
    for (const std::string& policy : policies_) {
      ASSIGN_OR_RETURN(configs_.emplace_back(alone_).policy, ParsePolicy(policy));
    }
    asked_ = configs_.size();
    const auto is_greedy = [](const MarketConfig& config) {
      return std::holds_alternative<Greedy>(config.policy) && !config.trial;
    };
    greedy_ = std::ranges::find_if(configs_, is_greedy) - configs_.begin();
    if (greedy_ == asked_) configs_.emplace_back(alone_).policy = Greedy{};
    return absl::OkStatus();
  }

  absl::Status CheckPaths() const {
    const std::string& agents_path = breakdown_.agents_path();
    if (json_ && matches_path_ == "-") return Invalid("with --json, --matches needs a file");
    if ((json_ || matches_path_ == "-") && agents_path == "-")
      return Invalid("with ", json_ ? "--json" : "--matches -", ", --agents needs a file");
    if (report_path_ == "-") return Invalid("--report needs a file");
    return CheckOutputs({matches_path_, agents_path, report_path_}, input_.paths({config_path_}));
  }

  absl::Status Play(const Scenario& scenario) {
    std::optional<Connection> connection;
    if (!remote_.server.empty()) {
      ASSIGN_OR_RETURN(connection, Connection::Open(remote_));
    }
    Progress progress;
    std::atomic<size_t> played = 0;
    const auto total = static_cast<double>(scenario.all().size() * configs_.size());
    const auto advance = [&](size_t rows) {
      progress.Show("replaying", static_cast<double>(played += rows) / total);
    };
    results_.resize(configs_.size());
    replays_.resize(configs_.size());
    return ParallelFor(configs_.size(), connection ? 1 : 0, [&](size_t i) {
      const bool tuned = i == 0 && base_.message.has_tuned_on();
      ASSIGN_OR_RETURN(Replayed replayed,
                       connection && i < asked_
                           ? ReplayOnServer(*connection, market_, scenario, configs_[i],
                                            tuned ? &base_.message.tuned_on() : nullptr,
                                            over_.value_or(0), advance)
                           : Replay(scenario, scenario.all(), configs_[i], advance));
      results_[i] = Summarize(scenario.log(), configs_[i], {&replayed, 1});
      replays_[i] = {results_[i].policy, configs_[i], std::move(replayed)};
      return absl::OkStatus();
    });
  }

  std::span<const ReplaySummary> asked_results() const { return std::span(results_).first(asked_); }

  absl::Status NoteHindsight(const Scenario& scenario) {
    if (!hindsight_wanted_) return absl::OkStatus();
    Progress progress;
    progress.Show("finding the hindsight optimum", 1);
    const absl::StatusOr<Hindsight> hindsight = FindHindsight(scenario, scenario.all(), alone_);
    if (absl::IsFailedPrecondition(hindsight.status())) {
      warnings_.Add(WarningCode::kSetting, std::string(hindsight.status().message()));
      return absl::OkStatus();
    }
    ASSIGN_OR_RETURN(hindsight_, hindsight);
    if (hindsight->bounds_time) {
      warnings_.Add(WarningCode::kApproximate,
                    "What a pair is worth changes with time, so hindsight counts each pair at its "
                    "best. It is a bound: the optimum is no higher.");
    } else if (!hindsight->exact) {
      warnings_.Add(
          WarningCode::kApproximate,
          "So many pairs could have met that hindsight was solved in windows of time. It is a "
          "bound: the optimum is no higher.");
    }
    return absl::OkStatus();
  }

  absl::Status NoteWarnings(const Scenario& scenario) {
    if (base_.market.paused)
      warnings_.Add(WarningCode::kSetting, "The config is paused, so nothing matches.");
    for (size_t i = 0; i < asked_; ++i) {
      if (Plays<LastCall>(configs_[i]) && !scenario.HasDeadlines(configs_[i])) {
        warnings_.Add(WarningCode::kSetting,
                      results_[i].policy +
                          " made no last call, because no agent has a deadline; add "
                          "--deadlines-known or a ttl column.");
      }
      if (Plays<Plan>(configs_[i]) && (!scenario.has_ready_times() || configs_[i].lookahead == 0)) {
        warnings_.Add(WarningCode::kSetting,
                      results_[i].policy +
                          " sees only agents who are ready, so it acts as a batch; it needs a "
                          "ready_time column and --lookahead.");
      }
      if (results_[i].approximate)
        warnings_.Add(WarningCode::kApproximate, results_[i].policy + kApproximateWarning);
    }
    if (std::ranges::any_of(asked_results(), &ReplaySummary::matches)) return absl::OkStatus();
    ASSIGN_OR_RETURN(const std::string obstacle, FindObstacle(scenario, alone_));
    if (!obstacle.empty()) {
      warnings_.Add(WarningCode::kNoMatch, obstacle);
    } else if (!base_.market.paused) {
      warnings_.Add(
          WarningCode::kNoMatch,
          "Some pairs could have matched, and the policy let none of them; compare with --policy "
          "greedy.");
    }
    return absl::OkStatus();
  }

  absl::StatusOr<LogSurvey> Survey(const Scenario& scenario) const {
    ASSIGN_OR_RETURN(LogSurvey survey, SurveyLog(scenario, alone_, options_.seed));
    RETURN_IF_ERROR(AddTheory(scenario, alone_, survey));
    survey.hindsight = hindsight_;
    RETURN_IF_ERROR(AddReportFigures(scenario, alone_, /*marked=*/{}, /*threads=*/0, survey));
    return survey;
  }

  absl::Status WriteReport(const Scenario& scenario, const Breakdown& breakdown) const {
    const size_t best = BestOf(results_);
    Comparison comparison{
        results_, best, configs_[best].trial ? configs_[best].trial->policy : configs_[best].policy,
        hindsight_, warnings_};
    std::optional<LogSurvey> survey;
    if (absl::StatusOr<LogSurvey> made = Survey(scenario); made.ok()) {
      survey = *std::move(made);
      comparison.hindsight = survey->hindsight;
    } else {
      comparison.warnings.Add(
          WarningCode::kFit,
          absl::StrCat("The market cannot be fitted: ", made.status().message(), "."));
    }
    const MarketConfig& config = configs_[best];
    ASSIGN_OR_RETURN(const std::string text,
                     config.trial ? base_.TextWithTrial(config.policy, config.trial->policy)
                                  : base_.TextWith(config.policy));
    const bool in_file = best == 0 && config_path_ != "-";
    return WriteTextFile(
        report_path_,
        ReplayReport(input_.name(), comparison, survey,
                     {in_file ? config_path_ : "", text, config.trial.has_value()}, breakdown,
                     ProvenanceOf(command_line(), scenario.log(), input_)));
  }

  void ShowJson(const MarketLog& log, const Breakdown& breakdown) const {
    Json results = Json::array();
    for (size_t i = 0; i < asked_; ++i)
      AddBreakdown(breakdown, i, results.emplace_back(ResultJson(results_[i], hindsight_)));
    PrintJson(WithWarnings({{"results", results},
                            {"hindsight_utility", hindsight_ ? Json(hindsight_->utility) : Json()},
                            {"hindsight_is_bound", hindsight_ ? Json(!hindsight_->exact) : Json()},
                            {"agents", log.rows.size()},
                            {"skipped_rows", log.skipped_rows}},
                           warnings_));
  }

  void Show(const MarketLog& log, const Breakdown& breakdown) const {
    Say(Conclusion(asked_results(), log.rows.size()));
    SayWhoPays(breakdown);
    Print(UtilityTable(asked_results(), hindsight_));
    Print(WaitTable(asked_results()));
    PrintSegments(breakdown);
    if (const ReplaySummary& first = results_.front(); first.trial) {
      Print(TrialTable(*first.trial));
      std::cout << '\n';
      Say(TrialSentence(first));
    }
  }

  LogInput input_;
  BreakdownFlags breakdown_;
  CostFlags costs_;
  PairFlags pairs_;
  ConnectionOptions remote_;
  std::string utility_;
  std::vector<std::string> policies_;
  std::string config_path_;
  std::string matches_path_;
  std::string report_path_;
  std::string market_;
  std::optional<double> over_;
  bool hindsight_wanted_ = false;
  bool json_ = false;
  std::string patience_;
  ScenarioOptions options_;

  BaseConfig base_;
  MarketConfig alone_;  // Without the trial, which only the config's own replay plays.
  // The first `asked_` are the user's. Greedy follows as a baseline if it is not among them.
  std::vector<MarketConfig> configs_;
  size_t asked_ = 0;
  size_t greedy_ = 0;
  std::vector<PolicyReplay> replays_;
  std::vector<ReplaySummary> results_;
  std::optional<Hindsight> hindsight_;
  WarningList warnings_;
};

}  // namespace

std::unique_ptr<Command> MakeReplay() { return std::make_unique<ReplayCommand>(); }

}  // namespace matcher::cli
