#include "cli/flags/log_flags.h"

#include <filesystem>
#include <memory>
#include <variant>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "cli/flags/help.h"
#include "cli/flags/side_flags.h"
#include "cli/io/terminal.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/fleet.h"
#include "matcher/log/scale.h"
#include "matcher/simulation/rounding.h"
#include "matcher/utility/catalog.h"

namespace matcher::cli {
namespace {

absl::StatusOr<double> ParseFactor(absl::string_view text) {
  absl::StatusOr<double> factor = ParseAmount(text);
  if (factor.ok() && *factor > 0) return factor;
  return Invalid(Quote(text), " is not a number above 0, such as 1.1 for 10% more");
}

absl::StatusOr<BySide<double>> ParseScale(const std::string& text, bool has_fleet) {
  if (text.empty()) return BySide<double>{1, 1};
  ASSIGN_OR_RETURN(BySide<double> scale, ParseSides("--scale", text, ParseFactor));
  if (!has_fleet) return scale;
  if (absl::StrContains(text, ',') && scale.seller != 1)
    return Invalid("--fleet gives the number of sellers, so --scale is for the buyers alone");
  return BySide<double>{scale.buyer, 1};
}

BySide<double> StepsOf(const MarketLog& log) {
  BySide<std::vector<double>> times;
  for (const LogRow& row : log.rows) times[row.agent.side].push_back(row.arrival_time);
  return {FindStep(std::move(times.buyer)), FindStep(std::move(times.seller))};
}

absl::Status SuggestInspect(const absl::Status& status, const std::string& arguments) {
  if (!absl::IsInvalidArgument(status)) return status;
  return Invalid(status.message(), ". `matcher inspect ", arguments,
                 "` shows what the file holds, and proposes flags");
}

std::string ArgumentsFor(const LogFiles& files) {
  if (!files.log.empty()) return ShellWord(files.log);
  if (files.buyers.empty() || files.sellers.empty()) return ShellWord(files.buyers + files.sellers);
  return absl::StrCat("--buyers ", ShellWord(files.buyers), " --sellers ",
                      ShellWord(files.sellers));
}

}  // namespace

void DeclareFileForm(Flags& flags, ReadOptions& options) {
  flags.Add("--decimal MARK", options.decimal, "The decimal mark, where the file leaves doubt");
  flags.Add("--encoding NAME", options.encoding, "The text encoding, if it is not UTF-8");
  flags.Add("--no-header", options.no_header, "The first line is data");
  flags.Add("--sheet NAME", options.sheet,
            "Which sheet of a workbook, or which file of an archive");
  flags.Add("--max-unpacked SIZE", options.max_unpacked,
            "The most that a compressed file may unpack to, such as 20G");
  flags.Add("--skip-bad-rows", options.skip_bad_rows, "Count bad rows and go on");
}

void DeclareLogForm(Flags& flags, ReadOptions& options) {
  flags.Add("--rows SHAPE", options.rows, "What a row is: agents (the default), trips or events");
  flags.Add("--columns MAP", options.columns,
            "Your columns: arrival_time=created_at,... A source is a name, a\nposition (#3), a "
            "date and a time (Day+Hour) or a path (pickup.lat)");
  flags.Add("--sides B,S", options.sides, "Your words for the sides: rider,driver");
  flags.Add("--words MAP", options.words,
            "Your words for arrived, updated, matched, abandoned, expired,\nwaiting and ignored: "
            "abandoned=cancelled|gone,...");
  flags.Add("--value V", options.value, "The value of each buyer whose row has none");
  flags.Add("--from T", options.from, "Keep the agents who arrive at T or later");
  flags.Add("--to T", options.to, "Keep the agents who arrive before T");
  flags.AddEach("--where COLUMN=VALUE", options.where,
                "Keep the rows with that value; also A|B, and !=");
  flags.Add("--date-order ORDER", options.date_order, "How to read 3/4/2026: dmy, mdy or ymd");
  flags.Add("--time-unit UNIT", options.time_unit, "The unit of numeric times, such as s or ms");
  flags.Add("--xy-unit UNIT", options.xy_unit,
            "Places are flat x and y, in this unit: m, km, mi, ft, 100m...");
  DeclareFileForm(flags, options);
}

absl::Status PointToInspect(const absl::Status& status, const std::string& path) {
  return SuggestInspect(status, ShellWord(path));
}

void LogInput::Declare(Flags& flags) {
  flags.Argument("LOG", files_.log, absl::StrCat("A market log: ", kFileHelp));
  flags.Section("Reading the log");
  flags.Add("--buyers FILE", files_.buyers, "With --sellers, a file for each side instead of LOG");
  flags.Add("--sellers FILE", files_.sellers, "See --buyers");
  flags.Add("--pairs FILE", files_.pairs,
            "For the scores utility, or a formula's `score`:\nbuyer_id, seller_id, utility");
  flags.Add("--sellers-return", options_.reads_jobs,
            "A matched seller comes back after the buyer's duration, at its\nend_lat and end_lon");
  flags.Add("--speed KMH", speed_,
            "A seller who comes back first rides to the buyer at this speed");
  DeclareLogForm(flags, options_);
  flags.Section("Asking what if");
  flags.Add("--scale B[,S]", scale_,
            "Play so many times the buyers and sellers: 1,1.1 adds 10% of\nsellers, and 20 "
            "corrects a 5% sample");
  flags.Add("--fleet N", fleet_,
            "With trips, or buyers alone: N sellers who come back after each\njob, in place of the "
            "file's own");
  flags.AddDuration("--duration T", options_.duration, "The length of each job whose row has none");
}

std::string LogInput::name() const {
  if (files_.log.empty())
    return files_.sellers.empty() ? files_.buyers : files_.buyers + " and " + files_.sellers;
  return files_.log == "-" ? "standard input" : files_.log;
}

void LogInput::RecoverFrom(std::vector<std::string>& values) {
  std::error_code ignored;
  if (given() || values.size() < 2 ||
      !(values.back() == "-" || std::filesystem::exists(values.back(), ignored)))
    return;
  files_.log = values.back();
  values.pop_back();
}

absl::StatusOr<MarketLog> LogInput::Read(const MarketConfig& config, uint64_t seed) const {
  if (!given()) return Invalid("name a LOG, or give --buyers and --sellers");
  RETURN_IF_ERROR(internal::CheckUtility(config));
  const internal::Needs needs = internal::NeedsOf(config);
  if (needs.requires_scores && files_.pairs.empty()) {
    return Invalid(std::holds_alternative<ScoresUtility>(config.utility)
                       ? "the scores utility"
                       : "a formula that reads `score` without has()",
                   " needs --pairs FILE");
  }
  if (!needs.scores && !files_.pairs.empty())
    return Invalid("--pairs is only for the scores utility, or a formula that reads `score`");
  ASSIGN_OR_RETURN(const BySide<double> scale, ParseScale(scale_, fleet_.has_value()));
  RETURN_IF_ERROR(CheckFleetSize(fleet_.value_or(1)));
  Progress progress;
  ReadOptions options = options_;
  options.progress = [&](double fraction) { progress.Show("reading", fraction); };
  options.config = config;
  options.for_fleet = fleet_.has_value();
  absl::StatusOr<MarketLog> log = ReadLog(files_, options);
  if (log.ok() && (needs.value.buyer || needs.value.seller) && !log->has_values) {
    log = Invalid(name(), " has no value column, which ",
                  std::holds_alternative<SurplusUtility>(config.utility) ? "the surplus utility"
                                                                         : "a formula",
                  " needs; name yours with "
                  "--columns value=NAME, or give every buyer one with --value");
  }
  RETURN_IF_ERROR(SuggestInspect(log.status(), ArgumentsFor(files_)));
  const bool scales = scale != BySide<double>{1, 1};
  if (!scales && !fleet_) return log;
  const auto original = std::make_shared<const MarketLog>(*std::move(log));
  ASSIGN_OR_RETURN(MarketLog changed,
                   scales ? ScaleLog(*original, scale, StepsOf(*original), seed) : *original);
  changed.original = original;
  if (!fleet_) return changed;
  return WithFleet(std::move(changed), static_cast<size_t>(*fleet_), config, seed);
}

}  // namespace matcher::cli
