#include <cstddef>
#include <iostream>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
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

// Empty if the file cannot be read yet.
std::string NextCommand(const std::string& path, const Inspection& inspection) {
  if (!inspection.readable) return "";
  std::string command =
      "matcher calibrate " + ShellWord(path != "-" && path.starts_with('-') ? "./" + path : path);
  for (const std::string& argument : inspection.arguments)
    absl::StrAppend(&command, " ", ShellWord(argument));
  absl::StrAppend(&command, " --utility ", inspection.utility,
                  inspection.lacks_values ? " --value 20" : "");
  if (!inspection.shows_patience.buyer || !inspection.shows_patience.seller)
    command += " --patience 3m,5m";
  return command + " --out market.json --report report.html";
}

Json InspectionJson(const std::string& path, const Inspection& inspection) {
  Json columns = Json::array();
  for (const auto& [key, source, reason] : inspection.columns)
    columns.push_back({{"key", key}, {"source", source}, {"reason", reason}});
  Json words = Json::array();
  for (const auto& [word, count, meaning, reason] : inspection.words)
    words.push_back({{"word", word}, {"count", count}, {"meaning", meaning}, {"reason", reason}});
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
      {"command", text_or_null(NextCommand(path, inspection))},
      {"questions", inspection.questions}};
  return WithWarnings(std::move(json), warnings);
}

void ShowList(absl::string_view heading, const std::vector<std::string>& items) {
  if (items.empty()) return;
  std::cout << '\n';
  Say(heading);
  for (const std::string& item : items) Say("- " + item);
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

void Show(const std::string& path, const Inspection& inspection) {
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
  ShowList("What looks wrong:", inspection.warnings);
  std::cout << '\n';
  if (inspection.readable) {
    Say("Next, with your own answers to the questions:");
    SayUnwrapped("  " + NextCommand(path, inspection));
  } else {
    Say("It cannot be read as a market yet. Mend or add to these flags, and inspect it again:");
    std::string command = "  matcher inspect " + ShellWord(path);
    for (const std::string& argument : inspection.arguments)
      absl::StrAppend(&command, " ", ShellWord(argument));
    SayUnwrapped(command);
  }
  ShowList("Questions that only you can answer:", inspection.questions);
}

class InspectCommand final : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe(
        "Say what an export holds, and propose the flags that read it",
        "matcher inspect trips.parquet\nmatcher inspect orders.csv.xz --columns value=total");
    flags.Argument("FILE", path_, kFileHelp);
    flags.Add("--json", json_, kJsonHelp);
    flags.Section("What you know already");
    DeclareLogForm(flags, options_);
  }

  absl::Status Run() override {
    if (path_.empty()) return Invalid("inspect needs a FILE");
    ASSIGN_OR_RETURN(const Inspection inspection, Inspect(path_, options_));
    json_ ? PrintJson(InspectionJson(path_, inspection)) : Show(path_, inspection);
    return absl::OkStatus();
  }

 private:
  std::string path_;
  ReadOptions options_;
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> MakeInspect() { return std::make_unique<InspectCommand>(); }

}  // namespace matcher::cli
