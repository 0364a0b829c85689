#include <memory>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/export/history_reader.h"
#include "cli/flags/help.h"
#include "cli/io/files.h"
#include "cli/io/json.h"
#include "cli/io/terminal.h"
#include "cli/report/warnings.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "proto/convert/config.h"

namespace matcher::cli {
namespace {

class ExportCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Write a market's history as a log that calibrate and replay read",
                   "matcher export rides --from -6h --out rides.csv");
    flags.Argument("MARKET", market_, "The market's name");
    flags.Add("--rows SHAPE", rows_,
              "agents (the default); or events, which keeps updates and declines\nand replays to "
              "the very same matches");
    flags.Add("--from T", from_,
              "Agents that arrived at T or later: a date, seconds, or\na time ago such as -1h");
    flags.Add("--to T", to_, "Agents that arrived before T");
    flags.Add("--out FILE", out_, "A file for its owner alone. Default: standard output");
    flags.Add("--pairs FILE", pairs_, "Also write the scores of a market of given scores");
    flags.Add("--json", json_, "Print a summary as one JSON object; needs --out");
    connection_.server = kDefaultServer;
    connection_.Declare(flags);
  }

  absl::Status Run() override {
    RETURN_IF_ERROR(CheckFlags());
    ASSIGN_OR_RETURN(const Connection connection, Connection::Open(connection_));
    ASSIGN_OR_RETURN(const v1::GetMarketResponse market,
                     connection.CallOn(&Connection::Stub::GetMarket, market_));
    const bool scored = NeedsOf(market.config()).scores;
    if (!pairs_.empty() && !scored)
      return Invalid("--pairs is for a market of given scores, which ", Quote(market_), " is not");
    if (pairs_.empty() && scored)
      warnings_.Add(WarningCode::kSetting,
                    "This market has given scores, which only --pairs FILE writes.");
    const HistoryRequest request{
        .from = from_, .to = to_, .events = wants_events(), .scores = !pairs_.empty()};
    std::vector<std::string> gaps;
    ASSIGN_OR_RETURN(const History history, ReadHistory(connection, market, request, gaps));
    warnings_.AddEach(WarningCode::kHistory, gaps);
    HistoryLog& log = *history.log;
    // Neither file is replaced until both are written.
    RETURN_IF_ERROR(ReplaceFile(out_, [&](const std::string& log_path) {
      const auto write_log = [&] { return log.WriteLog(log_path, history.now); };
      if (pairs_.empty()) return write_log();
      return ReplaceFile(pairs_, [&](const std::string& pairs_path) {
        RETURN_IF_ERROR(log.WritePairs(pairs_path));
        return write_log();
      });
    }));
    Report(log);
    return absl::OkStatus();
  }

 private:
  bool wants_events() const { return absl::EqualsIgnoreCase(rows_, "events"); }

  absl::Status CheckFlags() const {
    if (market_.empty()) return Invalid("export needs the name of a MARKET");
    if (!wants_events() && !absl::EqualsIgnoreCase(rows_, "agents"))
      return Invalid("--rows must be agents or events, not ", Quote(rows_));
    if (out_.empty()) return Invalid("--out needs the name of a file");
    if ((out_ == "-") + (pairs_ == "-") + json_ > 1)
      return Invalid("only one of --out, --pairs and --json can use standard output");
    return CheckOutputs({out_, pairs_}, {});
  }

  void Report(const HistoryLog& log) {
    warnings_.AddEach(WarningCode::kHistory, log.Warnings());
    Warn(warnings_.sentences());
    if (json_) {
      PrintJson(WithWarnings({{"market", market_}, {"agents", log.visit_count()}}, warnings_));
    } else if (out_ != "-" && pairs_ != "-") {
      Say(absl::StrCat("Wrote ", Counted(log.visit_count(), "agent"), " to ", out_, "."));
    }
  }

  std::string market_;
  std::string rows_ = "agents";
  std::string from_;
  std::string to_;
  std::string out_ = "-";
  std::string pairs_;
  ConnectionOptions connection_;
  bool json_ = false;
  WarningList warnings_;
};

}  // namespace

std::unique_ptr<Command> MakeExport() { return std::make_unique<ExportCommand>(); }

}  // namespace matcher::cli
