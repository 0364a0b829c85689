#include "exports/inspect/inspection.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <deque>
#include <filesystem>
#include <memory>
#include <span>
#include <utility>
#include <variant>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "absl/strings/string_view.h"
#include "absl/strings/strip.h"
#include "exports/cell/date.h"
#include "exports/columns/schema.h"
#include "exports/formats/unwrap.h"
#include "exports/inspect/arguments.h"
#include "exports/inspect/plausibility.h"
#include "exports/inspect/proposal.h"
#include "exports/inspect/rehearsal.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/fleet.h"
#include "matcher/text/spelling.h"

namespace matcher {

namespace internal {
namespace {

constexpr size_t kMaxSheetsTried = 8;

// One file, and what has been found out about it.
struct Input {
  std::string path;
  std::optional<Side> side;
  ReadOptions options;  // The user's, as far as they concern this file.
  Settings given;
  std::unique_ptr<Excerpt> excerpt;
  std::optional<Proposal> proposal;
};

std::pair<absl::string_view, absl::string_view> Halves(absl::string_view entry) {
  return absl::StrSplit(entry, absl::MaxSplits('=', 1));
}

absl::Status TakeGivenColumns(const ReadOptions& options, Proposal& proposal) {
  for (const std::string& entry : SplitEntries(options.columns)) {
    const std::optional<Column> column = ColumnOfName(Halves(entry).first);
    const auto sources = FindSource(Halves(entry).second, proposal.excerpt.headings());
    if (!column || !sources)
      return Invalid("--columns: ", Quote(entry), " is not a key and one of this file's columns");
    proposal.Take(column->field, *sources, "as --columns says", column->feature);
    proposal.picks.back().given = true;
  }
  return absl::OkStatus();
}

// Takes out of a file's options the columns and conditions that only the other side's file has.
void LeaveToOther(const Excerpt& other, Input& input) {
  const auto foreign = [&](absl::string_view source) {
    return !FindSource(source, input.excerpt->headings()) && FindSource(source, other.headings());
  };
  std::vector<std::string> entries = SplitEntries(input.options.columns);
  std::erase_if(entries, [&](const std::string& entry) { return foreign(Halves(entry).second); });
  input.options.columns = JoinEntries(entries);
  std::erase_if(input.options.where, [&](const std::string& condition) {
    return foreign(absl::StripSuffix(Halves(condition).first, "!"));
  });
}

absl::Status Propose(Input& input) {
  Excerpt& excerpt = *input.excerpt;
  Proposal& proposal = input.proposal.emplace(Proposal{.excerpt = excerpt,
                                                       .given = input.given,
                                                       .profiles = ProfileColumns(excerpt),
                                                       .side = input.side,
                                                       .fleet = input.options.for_fleet});
  proposal.taken.resize(excerpt.headings().size());
  RETURN_IF_ERROR(TakeGivenColumns(input.options, proposal));
  GuessSides(proposal);
  if (const auto sequence = FindSource(FieldName(Field::kSequence), excerpt.headings())) {
    proposal.shape = RowShape::kEvents;
    proposal.shape_reason = "it is a server's own record, with a market_sequence";
    for (size_t column = 0; column < excerpt.headings().size(); ++column) {
      if (const auto own = ColumnOfName(excerpt.headings()[column].name))
        proposal.Take(own->field, {column}, "its name", own->feature);
    }
    return absl::OkStatus();
  }
  std::vector<TimeColumn> times = FindTimeColumns(proposal);
  GuessShape(times, proposal);
  GuessTimes(std::move(times), proposal);
  QuestionUnits(proposal);
  GuessPlaces(proposal);
  GuessTraits(proposal);
  GuessId(proposal);
  GuessWords(proposal);
  std::ranges::stable_sort(proposal.picks, {}, [](const Pick& pick) {
    return IsTime(pick.field) ? Field::kArrivalTime : pick.field;
  });
  return absl::OkStatus();
}

// Rows without a time, such as totals, are no agents, and would mislead the other guesses.
absl::Status ProposeFromTimedRows(Input& input) {
  RETURN_IF_ERROR(Propose(input));
  const Pick* time = input.proposal->FirstTime();
  if (time == nullptr || time->sources.empty()) return absl::OkStatus();
  const auto untimed = [&](const TableRow* row) {
    return !AnyTime(row->text(time->sources.back()));
  };
  return input.excerpt->SetAside(untimed) ? Propose(input) : absl::OkStatus();
}

std::string TimeText(double time, bool dated) {
  return (dated ? FormatDate(time) : std::nullopt).value_or(ShortestText(time));
}

std::string UtilityText(const Utility& utility) {
  const auto* surplus = std::get_if<SurplusUtility>(&utility);
  return surplus != nullptr ? "surplus:" + ShortestText(surplus->distance_cost) : "dot";
}

void DescribeFile(const Input& input, bool one_of_two, Inspection& inspection) {
  const Proposal& proposal = *input.proposal;
  const Excerpt& excerpt = proposal.excerpt;
  const std::string whose = one_of_two && input.side ? Plural(*input.side) + std::string(": ") : "";
  const auto append = [&](std::string& text, const std::string& more, const char* between) {
    if (text != more) absl::StrAppend(&text, text.empty() ? "" : between, more);
  };
  append(inspection.format, excerpt.Format(), " and ");
  append(inspection.sheet, proposal.excerpt.lines().wrapping().sheet, ",");
  inspection.rows_read += excerpt.row_count();
  inspection.whole &= excerpt.whole();
  inspection.shape = std::string(kRowShapeNames[static_cast<size_t>(proposal.shape)]);
  inspection.shape_reason = proposal.shape_reason;
  std::vector<bool> used(proposal.taken.size());
  for (const Pick& pick : proposal.picks) {
    inspection.columns.push_back(
        {KeyOf(pick), proposal.SourceOf(pick.sources), whose + pick.reason});
    for (size_t column : pick.sources) used[column] = true;
  }
  for (size_t column = 0; column < used.size(); ++column) {
    if (!used[column]) inspection.unused_columns.push_back(excerpt.SourceOf(column));
  }
  for (const StatusWord& word : proposal.words)
    inspection.words.push_back(
        {word.text, word.count, std::string(HappeningName(word.meaning)), word.reason});
  for (const Question& question : proposal.questions) {
    if (std::ranges::count(inspection.questions, question.text, &Question::text) == 0)
      inspection.questions.push_back(question);
  }
}

void DescribeLog(const MarketLog& log, const ReadOptions& options, const Utility& utility,
                 Inspection& inspection) {
  const auto ask = [&](std::string text) { inspection.questions.push_back({std::move(text)}); };
  bool ready = false;
  for (const LogRow& row : log.rows) {
    ++inspection.agents[row.agent.side];
    inspection.shows_patience[row.agent.side] |=
        (row.stay != kNever && !row.censored) || row.agent.latest_start_time;
    ready |= row.agent.ready_time.has_value();
  }
  inspection.shows_patience.seller |= options.for_fleet;  // A fleet's sellers never leave.
  const auto* surplus = std::get_if<SurplusUtility>(&utility);
  inspection.utility = UtilityText(utility);
  inspection.lacks_values = !log.has_values && surplus != nullptr;
  if (surplus != nullptr && surplus->distance_cost > 0) {
    ask("What does a km between a buyer and a seller cost, in the units of the value? That is the "
        "C of --utility surplus:C.");
  }
  if (inspection.lacks_values) {
    ask("What is a match worth? No column looks like a value or features. Name one with --columns "
        "value=NAME, give every buyer the same with --value, or give "
        "each pair's worth with --utility scores --pairs FILE.");
  }
  if (ready) {
    ask("How long does a seller need to reach a buyer, and does it come back after a job? The file "
        "has ready times, so pass --travel-time, as in '180 * distance', and --sellers-return.");
  }
  const auto& [buyers, sellers] = inspection.shows_patience;
  if (buyers && sellers) return;
  ask(absl::StrCat("How long will ",
                   buyers    ? "sellers"
                   : sellers ? "buyers"
                             : "buyers and sellers",
                   " wait, on average? The file does not show it. Pass "
                   "--patience BUYERS,SELLERS, as in 3m,5m."));
}

// Finds the first used cell that has a flaw, such as a wrong encoding or an uncalculated formula.
// Its value can be recovered, so the advice is to fix the file and not to skip the row.
std::optional<std::string> FindFlaw(const Proposal& proposal) {
  Excerpt& excerpt = proposal.excerpt;
  for (const TableRow& row : excerpt.all_rows()) {
    for (const Flaw& flaw : row.flaws) {
      const auto reads_it = [&](const Pick& pick) {
        return std::ranges::count(pick.sources, flaw.column) > 0;
      };
      if (std::ranges::none_of(proposal.picks, reads_it)) continue;
      return absl::StrCat(LinePlace(excerpt.lines().name(), row.line), ": column ",
                          Quote(excerpt.SourceOf(flaw.column)), ": ", flaw.reason, ".");
    }
  }
  return std::nullopt;
}

// Checks the proposals for one set of files by reading them, and turns them into flags.
class Inspector {
 public:
  Inspector(LogFiles files, InspectOptions options)
      : files_(std::move(files)), options_(std::move(options)), fleet_(options_.fleet) {}

  // `more` is as for Excerpt::Read.
  absl::StatusOr<Inspection> Run(bool more) {
    RETURN_IF_ERROR(Open(more));
    std::vector<Rehearsal> rehearsals;
    std::optional<std::string> flaw;
    for (Input& input : inputs_) {
      RETURN_IF_ERROR(ProposeFromTimedRows(input));
      Proposal& proposal = *input.proposal;
      proposals_.push_back(&proposal);
      if (!flaw && !options_.read.skip_bad_rows) flaw = FindFlaw(proposal);
      input.options.skip_bad_rows |= flaw.has_value();  // The flaw says why rows are lost.
      const Rehearsal& rehearsal = rehearsals.emplace_back(Rehearse(proposal, input.options));
      if (rehearsal.log.ok()) QuestionMarket(*rehearsal.log, proposal);
      if (rehearsal.log.ok() && rehearsal.log->trips && !proposal.fleet && options_.scale.empty())
        QuestionSupply(*rehearsal.log, proposal);
      DescribeFile(input, inputs_.size() > 1, inspection_);
    }
    proposed_ = OptionsOf(proposals_, options_.read);
    const absl::Status status = Check(rehearsals);
    if (!status.ok()) inspection_.warnings.push_back(absl::StrCat(status.message(), "."));
    inspection_.readable =
        status.ok() && !flaw && std::ranges::none_of(inspection_.questions, &Question::blocks);
    if (flaw) inspection_.warnings = {*flaw};
    // The guesses may rest on flawed cells.
    inspection_.arguments =
        flaw ? Arguments(options_.read, options_.fleet) : Arguments(proposed_, fleet_);
    for (Question& question : inspection_.questions) {
      for (Question::Answer& answer : question.answers)
        answer.arguments =
            WithArguments(Arguments(options_.read, options_.fleet), answer.arguments);
    }
    return std::move(inspection_);
  }

  // Whether Run found bad rows beyond the excerpt.
  bool needs_more() const { return needs_more_; }

 private:
  absl::Status Open(bool more) {
    const bool two = !files_.buyers.empty() && !files_.sellers.empty();
    options_.read.for_fleet = options_.fleet || (!two && !files_.buyers.empty());
    const std::vector<std::string> sheets = absl::StrSplit(options_.read.sheet, ',');
    for (const auto& [path, side] : {std::pair(files_.log, std::optional<Side>()),
                                     std::pair(files_.buyers, std::optional(Side::kBuyer)),
                                     std::pair(files_.sellers, std::optional(Side::kSeller))}) {
      if (path.empty()) continue;
      Input& input = inputs_.emplace_back(Input{path, side, options_.read});
      if (two && sheets.size() == 2) input.options.sheet = sheets[inputs_.size() - 1];
      ASSIGN_OR_RETURN(input.excerpt, Excerpt::Read(path, input.options, more));
    }
    for (size_t i = 0; i < inputs_.size(); ++i) {
      if (two) LeaveToOther(*inputs_[1 - i].excerpt, inputs_[i]);
      ASSIGN_OR_RETURN(inputs_[i].given, Settings::Parse(inputs_[i].options));
    }
    return absl::OkStatus();
  }

  std::vector<std::string> Arguments(const ReadOptions& read, std::optional<double> fleet) const {
    std::vector<std::string> arguments = ArgumentsOf(read);
    if (fleet) arguments.insert(arguments.end(), {"--fleet", ShortestText(*fleet)});
    if (!options_.scale.empty()) arguments.insert(arguments.end(), {"--scale", options_.scale});
    return arguments;
  }

  // Reads the files together, and adds to `proposed_` what turns out to be needed. Fails if the
  // proposed command would.
  absl::Status Check(std::vector<Rehearsal>& rehearsals) {
    ReadOptions trial = proposed_;
    trial.skip_bad_rows = true;
    trial.rows = inspection_.shape;
    Utility utility;
    for (const auto& [options, log] : rehearsals) {
      RETURN_IF_ERROR(log.status());
      for (const auto setting : {&ReadOptions::date_order, &ReadOptions::decimal,
                                 &ReadOptions::time_unit, &ReadOptions::xy_unit}) {
        if ((trial.*setting).empty()) trial.*setting = options.*setting;
      }
      if (!proposed_.value) proposed_.value = trial.value = options.value;
      if (!proposed_.duration) proposed_.duration = trial.duration = options.duration;
      // Distance and features count only if both sides have them.
      const Utility own = options.config.value_or(MarketConfig{}).utility;
      utility = &log == &rehearsals.front().log || UtilityText(own) == UtilityText(utility)
                    ? own
                    : SurplusUtility{};
    }
    absl::StatusOr<MarketLog> log = ReadExcerpts(proposals_, trial);
    RETURN_IF_ERROR(log.status());
    const double first = log->rows.front().arrival_time;
    const double last = log->rows.back().arrival_time;
    inspection_.span = {TimeText(first, log->dated), TimeText(last, log->dated), last - first};
    inspection_.warnings = log->warnings;
    if (trial.date_order == proposed_.date_order) ProposeWindow(*log);
    trial.from = proposed_.from;
    trial.to = proposed_.to;
    trial.config = MarketConfig{.utility = utility};
    log = ReadExcerpts(proposals_, trial);
    RETURN_IF_ERROR(log.status());
    if (proposed_.for_fleet && !fleet_) ProposeFleet(*log);
    DescribeLog(*log, proposed_, utility, inspection_);
    if (std::ranges::any_of(inspection_.questions, &Question::blocks)) return absl::OkStatus();

    trial.skip_bad_rows = false;
    proposed_.skip_bad_rows |= log->skipped_rows > 0 && !ReadExcerpts(proposals_, trial).ok();
    for (Side side : kSides) {
      if (inspection_.agents[side] == 0 && (side == Side::kBuyer || !proposed_.for_fleet))
        return Invalid("No ", Plural(side), " arrive, so nothing can match");
    }
    if (log->rows.front().arrival_time == log->rows.back().arrival_time)
      return Invalid("Every agent arrives at the same instant");
    if (fleet_)
      RETURN_IF_ERROR(WithFleet(*log, static_cast<size_t>(*fleet_), *trial.config, 1).status());
    return ReadFiles(utility, log->skipped_rows);
  }

  void ProposeWindow(const MarketLog& log) {
    // With --time-unit, a bare number in --from would be in that unit.
    if (!proposed_.from.empty() || !proposed_.to.empty() ||
        (!log.dated && !proposed_.time_unit.empty()))
      return;
    const SoundPart part = FindSoundPart(log, log.trips && !proposed_.for_fleet, inspection_.whole);
    if (part.from) proposed_.from = TimeText(*part.from, log.dated);
    if (part.to) proposed_.to = TimeText(*part.to, log.dated);
    if (!part.warning.empty()) inspection_.warnings.push_back(part.warning);
  }

  void ProposeFleet(const MarketLog& log) {
    fleet_ = FleetFor(log, *proposals_.front());
    inspection_.questions.push_back({absl::StrCat(
        "How many sellers are there? The file has requests alone. --fleet ", *fleet_,
        " is about as many as its jobs keep busy at the peak. If the file has both sides, pass ",
        "--columns side=NAME; if the sellers have a file, pass --buyers and --sellers.")});
  }

  // Reads the files themselves as the command will, unless they are pipes, or so large that this
  // would take more than some seconds.
  absl::Status ReadFiles(const Utility& utility, size_t skipped_in_excerpts) {
    for (const Input& input : inputs_) {
      const bool packed = !input.excerpt->lines().wrapping().formats.empty();
      std::error_code error;
      const uintmax_t size = std::filesystem::file_size(input.path, error);
      if (error || input.path == "-" || size > (packed ? 8U : 64U) << 20) return absl::OkStatus();
    }
    ReadOptions options = proposed_;
    options.config = MarketConfig{.utility = utility};
    const absl::StatusOr<MarketLog> log =
        ReadLog(inputs_.size() == 1 ? LogFiles{.log = inputs_[0].path} : files_, options);
    needs_more_ = !inspection_.whole && (!log.ok() || log->skipped_rows > skipped_in_excerpts);
    return log.status();
  }

  LogFiles files_;
  InspectOptions options_;
  std::deque<Input> inputs_;  // A proposal refers to its input.
  std::vector<const Proposal*> proposals_;
  ReadOptions proposed_;
  std::optional<double> fleet_;  // As given, or else as proposed.
  Inspection inspection_{.whole = true};
  bool needs_more_ = false;
};

absl::StatusOr<Inspection> InspectSheet(const LogFiles& files, const InspectOptions& options) {
  {
    Inspector inspector(files, options);
    absl::StatusOr<Inspection> inspection = inspector.Run(/*more=*/false);
    if (!inspector.needs_more()) return inspection;
  }
  return Inspector(files, options).Run(/*more=*/true);
}

}  // namespace
}  // namespace internal

absl::StatusOr<Inspection> Inspect(const LogFiles& files, const InspectOptions& options) {
  if (files.log.empty() == files.buyers.empty() || (files.buyers.empty() && !files.sellers.empty()))
    return Invalid("inspect needs either a FILE, or --buyers and --sellers");
  if (files.buyers == "-" && files.sellers == "-")
    return Invalid("only one file can come from standard input");
  RETURN_IF_ERROR(CheckFleetSize(options.fleet.value_or(1)));
  std::vector<std::string> sheets;
  // A pipe cannot be opened twice.
  if (std::error_code ignored; options.read.sheet.empty() && files.log != "-" &&
                               std::filesystem::is_regular_file(files.log, ignored))
    sheets = internal::ListSheets(files.log);
  const auto inspect = [&](size_t sheet) {
    InspectOptions chosen = options;
    if (sheet < sheets.size()) chosen.read.sheet = sheets[sheet];
    return internal::InspectSheet(files, chosen);
  };
  const auto agents = [](const absl::StatusOr<Inspection>& each) {
    return each.ok() ? 1 + each->agents.buyer + each->agents.seller : 0;
  };
  // A workbook often opens with notes or totals.
  constexpr size_t kEnoughAgents = 1000;
  absl::StatusOr<Inspection> best = inspect(0);
  for (size_t i = 1;
       i < std::min(sheets.size(), internal::kMaxSheetsTried) && agents(best) < kEnoughAgents;
       ++i) {
    if (absl::StatusOr<Inspection> next = inspect(i); agents(next) > agents(best))
      best = std::move(next);
  }
  if (best.ok() && !sheets.empty()) {
    best->questions.push_back(
        {absl::StrCat("Is ", Quote(best->sheet), " the sheet that you mean? --sheet chooses among ",
                      internal::ListNames(sheets), ".")});
  }
  return best;
}

}  // namespace matcher
