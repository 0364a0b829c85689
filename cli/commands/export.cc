#include <cmath>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "absl/strings/strip.h"
#include "cli/client/connection.h"
#include "cli/commands/commands.h"
#include "cli/export/history_log.h"
#include "cli/flags/help.h"
#include "cli/io/files.h"
#include "cli/io/json.h"
#include "cli/io/terminal.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/cell/date.h"
#include "matcher/log/cell/duration.h"
#include "proto/convert/times.h"

namespace matcher::cli {
namespace {

absl::StatusOr<double> ParseTime(absl::string_view flag, const std::string& text, double now,
                                 double if_empty) {
  if (text.empty()) return if_empty;
  if (double seconds = 0; absl::SimpleAtod(text, &seconds) && std::isfinite(seconds))
    return seconds;
  if (absl::string_view rest = text; absl::ConsumePrefix(&rest, "-")) {
    if (const absl::StatusOr<double> ago = ParseDuration(rest); ago.ok()) return now - *ago;
  }
  if (const auto date = internal::ParseDate(text, internal::DateOrder::kYearFirst)) return *date;
  return Invalid(flag, ": ", Quote(text),
                 " is not a time such as 2026-03-25T19:28, 1774466880 or -1h");
}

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
    flags.Add("--out FILE", out_, "Default: standard output");
    flags.Add("--pairs FILE", pairs_, "Also write the scores of a market of given scores");
    flags.Add("--json", json_, "Print a summary as one JSON object; needs --out");
    connection_.server = kDefaultServer;
    connection_.Declare(flags);
  }

  absl::Status Run() override {
    RETURN_IF_ERROR(CheckFlags());
    ASSIGN_OR_RETURN(const Connection connection, Connection::Open(connection_));
    ASSIGN_OR_RETURN(const v1::GetMarketResponse market, GetMarket(connection));
    const v1::Utility& utility = market.config().utility();
    if (!pairs_.empty() && !utility.has_scores())
      return Invalid("--pairs is for a market of given scores, which ", Quote(market_), " is not");
    if (pairs_.empty() && utility.has_scores())
      warnings_.emplace_back("This market has given scores, which only --pairs FILE writes.");
    ASSIGN_OR_RETURN(const double now, Seconds("market_time", market.market_time()));
    ASSIGN_OR_RETURN(const double from, ParseTime("--from", from_, now, -kNever));
    ASSIGN_OR_RETURN(const double to, ParseTime("--to", to_, now, kNever));
    if (from >= to) return Invalid("--from must be before --to");

    keeps_values_ = utility.has_surplus();
    ASSIGN_OR_RETURN(const std::unique_ptr<HistoryLog> history, ReadHistory(connection, from, to));
    HistoryLog& log = *history;
    // Neither file is replaced until both are written.
    RETURN_IF_ERROR(ReplaceFile(out_, [&](const std::string& log_path) {
      const auto write_log = [&] {
        return log.WriteLog(log_path, market.has_market_time() ? now : -kNever);
      };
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

  absl::StatusOr<v1::GetMarketResponse> GetMarket(const Connection& connection) const {
    return connection.CallOn(&Connection::Stub::GetMarket, market_);
  }

  // Starts again if retention drops events before they are read.
  absl::StatusOr<std::unique_ptr<HistoryLog>> ReadHistory(const Connection& connection, double from,
                                                          double to) {
    constexpr int kAttempts = 5;
    absl::StatusOr<std::unique_ptr<HistoryLog>> log;
    for (int attempt = 0; attempt < kAttempts; ++attempt) {
      log = ReadKeptEvents(connection, from, to);
      if (!absl::IsOutOfRange(log.status())) return log;
    }
    return At("retention overtook the export", absl::UnavailableError(log.status().message()));
  }

  absl::StatusOr<std::unique_ptr<HistoryLog>> ReadKeptEvents(const Connection& connection,
                                                             double from, double to) {
    ASSIGN_OR_RETURN(std::unique_ptr<HistoryLog> log, wants_events()
                                                          ? MakeEventLog(from, to)
                                                          : MakeVisitLog(from, to, keeps_values_));
    ASSIGN_OR_RETURN(const v1::GetMarketResponse market, GetMarket(connection));
    v1::WatchEventsRequest request;
    request.set_market(market_);
    request.set_include_scores(!pairs_.empty());
    request.set_after_sequence(market.first_sequence() - 1);
    std::optional<double> first_time;
    const auto take = [&](const v1::Event& event) -> absl::Status {
      if (!first_time) {
        ASSIGN_OR_RETURN(first_time, Seconds("event_time", event.event_time()));
      }
      return log->Add(event);
    };
    RETURN_IF_ERROR(connection.ReadEvents(request, take));
    if (request.after_sequence() > 0 && from <= first_time.value_or(kNever))
      WarnOfRetention(request.after_sequence(), first_time);
    return log;
  }

  void WarnOfRetention(uint64_t dropped, std::optional<double> first_time) {
    std::string& warning = warnings_.emplace_back(
        absl::StrCat("Retention has dropped the first ", FormatCount(dropped), " events"));
    if (first_time) {
      absl::StrAppend(&warning, ", so agents that arrived before ",
                      internal::FormatDate(*first_time).value_or(ShortestText(*first_time)),
                      " are missing");
    }
    warning += '.';
  }

  void Report(const HistoryLog& log) {
    for (std::string& warning : log.Warnings()) warnings_.push_back(std::move(warning));
    Warn(warnings_);
    if (json_) {
      PrintJson({{"market", market_}, {"agents", log.visit_count()}, {"warnings", warnings_}});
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
  bool keeps_values_ = false;
  std::vector<std::string> warnings_;
};

}  // namespace

std::unique_ptr<Command> MakeExport() { return std::make_unique<ExportCommand>(); }

}  // namespace matcher::cli
