#include <memory>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "cli/commands/commands.h"
#include "cli/flags/help.h"
#include "cli/flags/log_flags.h"
#include "cli/report/study_json.h"
#include "cli/report/study_text.h"
#include "cli/report/warnings.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"

namespace matcher::cli {
namespace {

Table EstimateTable(const TailFit& tail) {
  const auto span = [](const Interval& interval) {
    return FormatNumber(interval.low) + " to " + FormatNumber(interval.high);
  };
  Table table{.rows = {{"estimate", "value", "95% interval"},
                       {"index, by maximum likelihood", FormatNumber(tail.index),
                        span(tail.index_interval)},
                       {"scale", FormatNumber(tail.scale), span(tail.scale_interval)}}};
  if (tail.moment_index)
    table.rows.push_back({"index, by moments", FormatNumber(*tail.moment_index)});
  if (tail.hill_index)
    table.rows.push_back({"index, Hill's (always above 0)", FormatNumber(*tail.hill_index)});
  return table;
}

class FitCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("Fit a generalised Pareto tail to a sample",
                   "matcher fit fares.csv --column fare --above 30");
    flags.Argument("FILE", path_, absl::StrCat("Numbers or durations: ", kFileHelp));
    flags.Add("--column NAME", column_, "Needed if several columns hold numbers");
    flags.Add("--above U", threshold_,
              "Fit the values above this (default: where the index settles)");
    flags.Add("--json", json_, kJsonHelp);
    flags.Section("Reading the file");
    DeclareFileForm(flags, options_);
  }

  absl::Status Run() override {
    if (path_.empty()) return Invalid("fit needs a FILE");
    absl::StatusOr<Sample> read = ReadSample(path_, column_, options_);
    RETURN_IF_ERROR(PointToInspect(read.status(), path_));
    const Sample& sample = *read;
    const absl::StatusOr<TailFit> tail = FitTail(sample.values, threshold_);
    if (!tail.ok()) {
      Warn(sample.warnings);
      return Invalid(path_, ": ", tail.status().message());
    }
    WarningList warnings;
    warnings.AddEach(WarningCode::kInput, sample.warnings);
    for (const std::string& warning : tail->warnings)
      warnings.Add(WarningCode::kFit, AsSentence(warning));
    Warn(warnings.sentences());
    if (json_) {
      PrintJson(WithWarnings({{"tail", TailJson(*tail)},
                              {"column", sample.column},
                              {"skipped_rows", sample.skipped_rows}},
                             warnings));
    } else {
      Say(TailSentence(*tail));
      Print(EstimateTable(*tail));
    }
    return absl::OkStatus();
  }

 private:
  std::string path_;
  std::string column_;
  std::optional<double> threshold_;
  ReadOptions options_;
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> MakeFit() { return std::make_unique<FitCommand>(); }

}  // namespace matcher::cli
