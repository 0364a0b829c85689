#include <algorithm>
#include <cstddef>
#include <iostream>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/string_view.h"
#include "cli/commands/commands.h"
#include "cli/flags/help.h"
#include "cli/flags/log_flags.h"
#include "cli/io/json.h"
#include "cli/io/terminal.h"
#include "cli/report/warnings.h"
#include "exports/inspect/inspection.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/spelling.h"

namespace matcher::cli {
namespace {

constexpr size_t kMaxColumnsShown = 24;

std::string ShellWords(const std::vector<std::string>& words) {
  return absl::StrJoin(words, "", [](std::string* out, const std::string& word) {
    absl::StrAppend(out, " ", ShellWord(word));
  });
}

// A subcommand with its files. The buyers' file alone is the log of a fleet.
std::string CommandFor(absl::string_view name, const LogFiles& files) {
  const auto path = [](const std::string& text) {
    return text != "-" && text.starts_with('-') ? "./" + text : text;
  };
  return absl::StrCat("matcher ", name,
                      files.sellers.empty() ? ShellWords({path(files.log + files.buyers)})
                                            : ShellWords({"--buyers", path(files.buyers),
                                                          "--sellers", path(files.sellers)}));
}

// Empty if the file cannot be read yet.
std::string NextCommand(const LogFiles& files, const Inspection& inspection) {
  if (!inspection.readable) return "";
  std::string command = CommandFor("calibrate", files) + ShellWords(inspection.arguments);
  absl::StrAppend(&command, " --utility ", inspection.utility,
                  inspection.lacks_values ? " --value 20" : "");
  if (!inspection.shows_patience.buyer || !inspection.shows_patience.seller)
    command += " --patience 3m,5m";
  return command + " --out market.json --report report.html";
}

Json InspectionJson(const LogFiles& files, const Inspection& inspection) {
  Json columns = Json::array();
  for (const auto& [key, source, reason] : inspection.columns)
    columns.push_back({{"key", key}, {"source", source}, {"reason", reason}});
  Json words = Json::array();
  for (const auto& [word, count, meaning, reason] : inspection.words)
    words.push_back({{"word", word}, {"count", count}, {"meaning", meaning}, {"reason", reason}});
  Json questions = Json::array();
  Json answers = Json::array();
  for (const Question& question : inspection.questions) {
    questions.push_back(question.text);
    answers.push_back(Json::array());
    for (const auto& [text, arguments] : question.answers)
      answers.back().push_back({{"answer", text}, {"arguments", arguments}});
  }
  const auto& span = inspection.span;
  const auto text_or_null = [](const std::string& text) {
    return text.empty() ? Json() : Json(text);
  };
  WarningList warnings;
  warnings.AddEach(WarningCode::kInput, inspection.warnings);
  Json json = {
      {"format", inspection.format},
      {"sheet", text_or_null(inspection.sheet)},
      {"rows", inspection.shape},
      {"rows_read", inspection.rows_read},
      {"whole", inspection.whole},
      {"columns", columns},
      {"unused_columns", inspection.unused_columns},
      {"words", words},
      {"span", span ? Json{{"first", span->first}, {"last", span->last}, {"seconds", span->seconds}}
                    : Json()},
      {"buyers", inspection.agents.buyer},
      {"sellers", inspection.agents.seller},
      {"arguments", inspection.arguments},
      {"utility", text_or_null(inspection.utility)},
      {"command", text_or_null(NextCommand(files, inspection))},
      {"questions", questions},
      {"answers", answers}};
  return WithWarnings(std::move(json), warnings);
}

void ShowQuestions(absl::string_view heading, const Inspection& inspection, bool blocking) {
  if (std::ranges::count(inspection.questions, blocking, &Question::blocks) == 0) return;
  std::cout << '\n';
  Say(heading);
  for (const Question& question : inspection.questions) {
    if (question.blocks != blocking) continue;
    Say("- " + question.text);
    for (const auto& [text, arguments] : question.answers)
      SayUnwrapped(absl::StrCat("    ", text, ":", ShellWords(arguments)));
  }
}

void ShowColumns(const Inspection& inspection) {
  Table columns{.text_columns = 3, .rows = {{"read as", "column", "because"}}};
  for (const auto& [key, source, reason] : inspection.columns)
    columns.rows.push_back({key, source, reason});
  if (inspection.columns.size() > kMaxColumnsShown) {
    columns.rows.resize(kMaxColumnsShown);
    columns.rows.push_back({absl::StrCat("to ", inspection.columns.back().key)});
  }
  Print(columns);
  if (!inspection.unused_columns.empty())
    Say("Not used: " + internal::ListNames(inspection.unused_columns) + ".");
  Table words{.text_columns = 4, .rows = {{"word", "rows", "read as", "because"}}};
  for (const auto& [word, count, meaning, reason] : inspection.words)
    words.rows.push_back({word, FormatCount(count), meaning, reason});
  if (!inspection.words.empty()) Print(words);
}

void Show(const LogFiles& files, const Inspection& inspection) {
  Say(absl::StrCat("Format: ", inspection.format,
                   inspection.sheet.empty() ? "" : " (" + Quote(inspection.sheet) + ")", "; ",
                   inspection.whole ? "" : "this is about its first ",
                   Counted(inspection.rows_read, "row"), "."));
  Say(absl::StrCat("Rows: ", inspection.shape, "; ", inspection.shape_reason, "."));
  if (const auto& span = inspection.span) {
    Say(absl::StrCat("Time: from ", span->first, " to ", span->last, ", which is ",
                     FormatSeconds(span->seconds), "."));
    Say(absl::StrCat("Agents: ", Counted(inspection.agents.buyer, "buyer"), " and ",
                     Counted(inspection.agents.seller, "seller"), ", with the flags below."));
  }
  ShowColumns(inspection);
  if (!inspection.warnings.empty()) {
    std::cout << '\n';
    Say("What looks wrong:");
    for (const std::string& warning : inspection.warnings) Say("- " + warning);
  }
  if (inspection.readable) {
    std::cout << '\n';
    Say("Next, with your own answers to the questions:");
    SayUnwrapped("  " + NextCommand(files, inspection));
  } else if (std::ranges::none_of(inspection.questions, &Question::blocks)) {
    std::cout << '\n';
    Say("It cannot be read as a market yet. Mend or add to these flags, and inspect it again:");
    SayUnwrapped("  " + CommandFor("inspect", files) + ShellWords(inspection.arguments));
  }
  ShowQuestions(
      "It cannot be read as a market yet. Run inspect again with the flags of your answers:",
      inspection,
      /*blocking=*/true);
  ShowQuestions("Questions that only you can answer (run inspect again with an answer's flags):",
                inspection, /*blocking=*/false);
}

class InspectCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe(
        "Say what an export holds, and propose the flags that read it",
        "matcher inspect trips.parquet\nmatcher inspect orders.csv.xz --columns value=total");
    flags.Argument("FILE", files_.log, kFileHelp);
    flags.Add("--buyers FILE", files_.buyers, "With --sellers, a file for each side instead");
    flags.Add("--sellers FILE", files_.sellers, "See --buyers");
    flags.Add("--json", json_, kJsonHelp);
    flags.Section("What you know already");
    flags.Add("--fleet N", options_.fleet, "N sellers, who come back after each job, serve all");
    flags.Add("--scale B[,S]", options_.scale, "The market has so many times the file's agents");
    flags.AddDuration("--duration T", options_.read.duration,
                      "The length of each job whose row has none");
    DeclareLogForm(flags, options_.read);
  }

  absl::Status Run() override {
    ASSIGN_OR_RETURN(const Inspection inspection, Inspect(files_, options_));
    json_ ? PrintJson(InspectionJson(files_, inspection)) : Show(files_, inspection);
    return absl::OkStatus();
  }

 private:
  LogFiles files_;
  InspectOptions options_;
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> MakeInspect() { return std::make_unique<InspectCommand>(); }

}  // namespace matcher::cli
