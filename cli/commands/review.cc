#include <sys/resource.h>

#include <algorithm>
#include <iostream>
#include <memory>
#include <string>
#include <vector>

#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/export/history_reader.h"
#include "cli/flags/breakdown_flags.h"
#include "cli/flags/config_file.h"
#include "cli/flags/help.h"
#include "cli/flags/side_flags.h"
#include "cli/flags/tuning_flags.h"
#include "cli/io/files.h"
#include "cli/io/scratch_file.h"
#include "cli/report/breakdown_text.h"
#include "cli/report/report.h"
#include "cli/report/review_text.h"
#include "cli/report/study_text.h"
#include "exports/reader.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/calibration/choices.h"
#include "matcher/simulation/notation.h"
#include "matcher/trial/words.h"
#include "matcher/utility/catalog.h"
#include "proto/convert/config.h"

namespace matcher::cli {
namespace {

class ReviewCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Judge a live market's policy on its recent history, or its trial",
                   "matcher review rides --from -6h --out better.json --report review.html");
    flags.Argument("MARKET", review_.market, "The market's name");
    flags.Add("--from T", request_.from,
              "Agents that arrived at T or later: a date, seconds, or\na time ago such as -1h. "
              "Default: all that the server keeps");
    flags.Add("--to T", request_.to, "Agents that arrived before T");
    tuning_.Declare(flags);
    flags.Add("--patience B[,S]", patience_,
              "The mean patience of a side, if the history does not show it");
    breakdown_.DeclareBy(flags);
    flags.Add("--out FILE", out_path_, "Write the config to apply, if there is one");
    flags.Add("--report FILE", report_path_, kReportHelp);
    flags.Add("--json", json_, kJsonHelp);
    connection_.server = kDefaultServer;
    connection_.Declare(flags);
  }

  absl::Status Run() override {
    RETURN_IF_ERROR(CheckFlags());
    // Lower the priority, in case the server shares this machine. Later threads inherit it.
    setpriority(PRIO_PROCESS, 0, PRIO_MAX);
    ASSIGN_OR_RETURN(const Connection connection, Connection::Open(connection_));
    ASSIGN_OR_RETURN(const auto market,
                     connection.CallOn(&Connection::Stub::GetMarket, review_.market));
    config_.message = market.config();
    ASSIGN_OR_RETURN(config_.market, FromProto(market.config()));
    RETURN_IF_ERROR(internal::CheckUtility(config_.market));
    review_.policy = DescribePolicies(config_.market);
    review_.provenance.command = command_line();
    request_.scores = internal::NeedsOf(config_.market).scores;
    std::vector<std::string> gaps;
    ASSIGN_OR_RETURN(const History history, ReadHistory(connection, market, request_, gaps));
    review_.warnings.AddEach(WarningCode::kHistory, gaps);
    review_.agents = history.log->visit_count();
    review_.utility = history.utility;
    review_.matches = history.matches;
    if (config_.market.trial) {
      ASSIGN_OR_RETURN(review_.trial,
                       connection.MeasureTrial(review_.market, history.from, history.to));
    }
    // A trial measures what replays only estimate, so then they serve only to show who pays.
    const bool replays = !review_.trial || !report_path_.empty() || breakdown_.given();
    if (replays && review_.agents >= kLeastAgents) RETURN_IF_ERROR(Study(history));
    return Conclude();
  }

 private:
  static constexpr uint64_t kLeastAgents = 100;

  absl::Status CheckFlags() {
    if (review_.market.empty()) return Invalid("review needs the name of a MARKET");
    RETURN_IF_ERROR(tuning_.Apply());
    ASSIGN_OR_RETURN(options_.patience, ParsePatience(patience_));
    RETURN_IF_ERROR(CheckOptions(options_));
    if (out_path_ == "-" || report_path_ == "-")
      return Invalid("--out and --report need files, since the results go to standard output");
    return CheckOutputs({out_path_, report_path_}, {});
  }

  // Builds the log by writing and reading the same files as `export --rows events`.
  absl::StatusOr<MarketLog> LogOf(const History& history) const {
    ASSIGN_OR_RETURN(const ScratchFile events, ScratchFile::Create());
    ASSIGN_OR_RETURN(const ScratchFile scores, ScratchFile::Create());
    const LogFiles files{.log = events.path(), .pairs = request_.scores ? scores.path() : ""};
    if (request_.scores) RETURN_IF_ERROR(history.log->WritePairs(files.pairs));
    RETURN_IF_ERROR(history.log->WriteLog(files.log, history.now));
    // Agents from before a change of utility may lack what it reads now.
    ASSIGN_OR_RETURN(MarketLog log, ReadLog(files, {.decimal = "point",
                                                    .time_unit = "s",
                                                    .rows = "events",
                                                    .segment_column = breakdown_.column(),
                                                    .config = config_.market,
                                                    .skip_bad_rows = true}));
    log.files = {"the history", "the history"};
    return log;
  }

  absl::Status Study(const History& history) {
    ASSIGN_OR_RETURN(const MarketLog log, LogOf(history));
    review_.provenance = ProvenanceOf(command_line(), log);
    review_.warnings.AddEach(WarningCode::kHistory, history.log->Warnings());
    if (log.skipped_rows > 0) {
      review_.warnings.Add(
          WarningCode::kHistory,
          absl::StrCat("The replays leave out ", Counted(log.skipped_rows, "event"),
                       " without what the present utility and formulas read."));
    }
    for (Side side : kSides) {
      if (std::ranges::none_of(log.rows, [&](const LogRow& row) { return row.agent.side == side; }))
        return absl::OkStatus();
    }
    if (log.rows.front().arrival_time == log.rows.back().arrival_time) return absl::OkStatus();
    ASSIGN_OR_RETURN(review_.study, tuning_.Study(log, config_.market, StudyDepth::kReview));
    ASSIGN_OR_RETURN(review_.breakdown, breakdown_.Of(*review_.study, config_.market));
    // Nobody sees the files that were read, and a review proposes no threshold of the theory's.
    review_.warnings.Append(review_.study->warnings.Without(
        {WarningCode::kInput, WarningCode::kModel, WarningCode::kTheory}));
    if (const std::optional<Conditions> then = config_.tuned_on())
      review_.drift = FindDrift(*then, review_.study->conditions());
    return absl::OkStatus();
  }

  // The text of the config to apply.
  absl::StatusOr<std::string> NextConfig() {
    if (!review_.trial) {
      config_.SetTunedOn(review_.study->conditions());
      const Finalist& challenger = review_.study->contest->challenger;
      return config_.TextWith(challenger.policy, challenger.lookahead);
    }
    Trial& trial = *config_.market.trial;
    if (review_.trial->verdict == TrialResult::Verdict::kAdopt)
      return config_.TextWith(trial.policy);
    if (review_.trial->verdict == TrialResult::Verdict::kStop)
      return config_.TextWith(config_.market.policy);
    trial.period = review_.trial->advised_period();
    return config_.TextWithTrial(config_.market.policy, trial.policy);
  }

  absl::Status Conclude() {
    Deployment deployment{out_path_};
    if (review_.advises_change()) {
      ASSIGN_OR_RETURN(deployment.text, NextConfig());
      if (!out_path_.empty()) RETURN_IF_ERROR(WriteTextFile(out_path_, deployment.text));
    }
    if (!report_path_.empty())
      RETURN_IF_ERROR(WriteTextFile(report_path_, ReviewReport(review_, deployment)));
    Warn(review_.warnings.sentences());
    json_ ? PrintJson(ReviewJson(review_, deployment.text)) : PrintAsText(deployment);
    return absl::OkStatus();
  }

  void PrintAsText(const Deployment& deployment) const {
    Say(EarningsSentence(review_));
    if (review_.study) {
      SayWhoPays(review_.breakdown);
      Print(EarningsTable(review_));
      std::cout << '\n';
      Say(DriftSentence(review_));
      Say(BasisSentence(*review_.study));
      for (const std::string& item : BasisList(*review_.study)) Say("- " + item);
      PrintSegments(review_.breakdown);
      std::cout << '\n';
    }
    if (review_.trial) {
      Say(absl::StrCat("Its trial is ", review_.policy, "."));
      Print(TrialTable(*review_.trial));
      std::cout << '\n';
    }
    Say(Verdict(review_));
    if (!review_.advises_change()) return;
    if (out_path_.empty()) {
      std::cout << deployment.text;
    } else {
      SayUnwrapped(absl::StrCat("matcher apply ", ShellWord(out_path_), " --server ",
                                ShellWord(connection_.server)));
    }
  }

  HistoryRequest request_{.events = true};
  CalibrationOptions options_;
  TuningFlags tuning_{options_};
  BreakdownFlags breakdown_;
  std::string patience_;
  std::string out_path_;
  std::string report_path_;
  ConnectionOptions connection_;
  bool json_ = false;

  BaseConfig config_;
  Review review_;
};

}  // namespace

std::unique_ptr<Command> MakeReview() { return std::make_unique<ReviewCommand>(); }

}  // namespace matcher::cli
