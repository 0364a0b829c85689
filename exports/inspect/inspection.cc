#include "exports/inspect/inspection.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <filesystem>
#include <limits>
#include <map>
#include <memory>
#include <span>
#include <tuple>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/strings/string_view.h"
#include "exports/cell/date.h"
#include "exports/columns/schema.h"
#include "exports/formats/unwrap.h"
#include "exports/inspect/proposal.h"
#include "exports/rows/log_builder.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/main_stretch.h"
#include "matcher/text/spelling.h"

namespace matcher {

namespace internal {
namespace {

constexpr size_t kMaxSheetsTried = 8;

std::string KeyOf(const Pick& pick) {
  return pick.field == Field::kFeature ? absl::StrCat("f", pick.feature)
                                       : std::string(FieldName(pick.field));
}

absl::Status TakeGivenColumns(const ReadOptions& options, Proposal& proposal) {
  for (const std::string& entry : SplitEntries(options.columns)) {
    const std::pair<absl::string_view, absl::string_view> halves =
        absl::StrSplit(entry, absl::MaxSplits('=', 1));
    const std::optional<Column> column = ColumnOfName(halves.first);
    const auto sources = FindSource(halves.second, proposal.excerpt.headings());
    if (!column || !sources)
      return Invalid("--columns: ", Quote(entry), " is not a key and one of this file's columns");
    proposal.Take(column->field, *sources, "as --columns says", column->feature);
  }
  return absl::OkStatus();
}

absl::StatusOr<Proposal> Propose(const Excerpt& excerpt, const ReadOptions& options,
                                 const Settings& given) {
  Proposal proposal{excerpt, given, ProfileColumns(excerpt),
                    std::vector<bool>(excerpt.headings().size())};
  RETURN_IF_ERROR(TakeGivenColumns(options, proposal));
  GuessSides(proposal);
  if (const auto sequence = FindSource(FieldName(Field::kSequence), excerpt.headings())) {
    proposal.shape = RowShape::kEvents;
    proposal.shape_reason = "it is a server's own record, with a market_sequence";
    for (size_t column = 0; column < excerpt.headings().size(); ++column) {
      if (const auto own = ColumnOfName(excerpt.headings()[column].name))
        proposal.Take(own->field, {column}, "its name", own->feature);
    }
    return proposal;
  }
  std::vector<TimeColumn> times = FindTimeColumns(proposal);
  GuessShape(times, proposal);
  GuessTimes(std::move(times), proposal);
  GuessPlaces(proposal);
  GuessTraits(proposal);
  GuessId(proposal);
  GuessWords(proposal);
  std::ranges::stable_sort(proposal.picks, {}, [](const Pick& pick) {
    return IsTime(pick.field) ? Field::kArrivalTime : pick.field;
  });
  return proposal;
}

// Returns the flags needed where the file's names and words differ from Matcher's.
ReadOptions OptionsOf(const Proposal& proposal, ReadOptions options) {
  const Excerpt& excerpt = proposal.excerpt;
  if (proposal.shape != RowShape::kAgents)
    options.rows = std::string(kRowShapeNames[static_cast<size_t>(proposal.shape)]);
  options.no_header = !excerpt.has_header();
  std::vector<std::string> entries;
  for (const Pick& pick : proposal.picks) {
    const std::string source = proposal.SourceOf(pick.sources);
    const bool own_name = NameKey(source) == NameKey(KeyOf(pick)) && pick.sources.size() == 1 &&
                          !excerpt.headings()[pick.sources[0]].nested &&
                          !NeedsMapping(pick.field) &&
                          (pick.field != Field::kLocation ||
                           proposal.profiles[pick.sources[0]].kind == ValueKind::kPoint);
    if (!own_name) entries.push_back(absl::StrCat(KeyOf(pick), "=", source));
  }
  options.columns = JoinEntries(entries);
  if (!proposal.sides.buyer.empty())
    options.sides = absl::StrCat(proposal.sides.buyer, ",", proposal.sides.seller);
  if (options.time_unit.empty()) options.time_unit = proposal.time_unit;

  std::map<Happening, std::vector<std::string>> words;
  for (const StatusWord& word : proposal.words) {
    if (proposal.given.HappeningOf(word.text) != word.meaning)
      words[word.meaning].push_back(word.text);
  }
  entries = SplitEntries(options.words);
  for (const auto& [meaning, texts] : words)
    entries.push_back(absl::StrCat(HappeningName(meaning), "=", absl::StrJoin(texts, "|")));
  options.words = JoinEntries(entries);
  return options;
}

std::vector<std::string> ArgumentsOf(const ReadOptions& options) {
  std::vector<std::string> arguments;
  const auto add = [&](const char* flag, const std::string& value) {
    if (value.starts_with('-')) arguments.push_back(absl::StrCat(flag, "=", value));
    if (!value.empty() && !value.starts_with('-')) arguments.insert(arguments.end(), {flag, value});
  };
  add("--sheet", options.sheet);
  add("--rows", options.rows);
  if (options.no_header) arguments.emplace_back("--no-header");
  add("--columns", options.columns);
  add("--sides", options.sides);
  add("--words", options.words);
  for (const std::string& condition : options.where) add("--where", condition);
  if (options.value) add("--value", ShortestText(*options.value));
  add("--from", options.from);
  add("--to", options.to);
  add("--date-order", options.date_order);
  add("--time-unit", options.time_unit);
  add("--decimal", options.decimal);
  add("--encoding", options.encoding);
  add("--max-unpacked", options.max_unpacked);
  if (options.skip_bad_rows) arguments.emplace_back("--skip-bad-rows");
  return arguments;
}

absl::StatusOr<MarketLog> TryReading(Excerpt& excerpt, const ReadOptions& options,
                                     std::optional<Side> side) {
  excerpt.Rewind();
  ASSIGN_OR_RETURN(const auto builder, LogBuilder::Create(options));
  RETURN_IF_ERROR(builder->AddTable(excerpt.lines(), excerpt, side));
  return builder->Finish(/*pairs=*/"");
}

std::string TimeText(double time, bool dated) {
  return (dated ? FormatDate(time) : std::nullopt).value_or(ShortestText(time));
}

// Proposes --from and --to that exclude arrivals days away from the rest. For trips, it also trims
// the start, which lacks the sellers freed by earlier trips, and the end, which has only sellers.
void ProposeWindow(const MarketLog& log, bool trips, ReadOptions& options, Inspection& inspection) {
  std::vector<double> times;
  std::vector<double> lengths;
  absl::flat_hash_map<uint32_t, double> starts;
  for (const LogRow& row : log.rows) {
    if (!trips || row.agent.side == Side::kBuyer) times.push_back(row.arrival_time);
    if (!trips) continue;
    if (const auto [start, is_new] = starts.try_emplace(row.line, row.arrival_time); !is_new)
      lengths.push_back(row.arrival_time - start->second);
  }
  if (times.empty() || !options.from.empty() || !options.to.empty() || !options.time_unit.empty())
    return;
  const std::span<const double> main = MainStretch(times);
  if (10 * main.size() < 9 * times.size()) return;
  const double span = main.back() - main.front();
  std::ranges::sort(lengths);
  constexpr size_t kEnoughTrips = 1000;
  const double long_trip = lengths.size() < kEnoughTrips ? 0 : lengths[lengths.size() * 9 / 10];
  const bool edges_matter = long_trip > span / 20 && long_trip < span / 2;
  if (edges_matter || main.front() > times.front())
    options.from = TimeText(std::floor(main.front() + (edges_matter ? long_trip : 0)), log.dated);
  if (inspection.whole && (edges_matter || main.back() < times.back()))
    options.to = TimeText(std::floor(main.back()) + 1, log.dated);
  if (edges_matter) {
    inspection.warnings.push_back(
        absl::StrCat("Sellers are too few for the first ", FormatSeconds(long_trip),
                     ", until trips have had time to end, and after the last "
                     "start there are only sellers. --from and --to keep the part between."));
  }
}

// Returns the median buyer value, if only some buyers have one. Buyers without a value are often
// those who gave up, so skipping them would bias the result.
std::optional<double> ValueForGaps(Excerpt& excerpt, ReadOptions options,
                                   std::optional<Side> side) {
  options.value = std::numeric_limits<double>::max();  // It marks the gaps.
  const absl::StatusOr<MarketLog> log = TryReading(excerpt, options, side);
  if (!log.ok()) return std::nullopt;
  std::vector<double> values;
  for (const LogRow& row : log->rows) {
    if (row.agent.side == Side::kBuyer) values.push_back(row.agent.value);
  }
  if (std::erase(values, *options.value) == 0 || values.empty()) return std::nullopt;
  std::ranges::sort(values);
  return values[values.size() / 2];
}

void DescribeLog(const MarketLog& log, Inspection& inspection) {
  bool placed = false;
  bool featured = false;
  bool ready = false;
  for (const LogRow& row : log.rows) {
    ++inspection.agents[row.agent.side];
    inspection.shows_patience[row.agent.side] |=
        (row.stay != kNever && !row.censored) || row.agent.latest_start_time;
    ready |= row.agent.ready_time.has_value();
    placed |= row.agent.location.has_value();
    featured |= !row.agent.features.empty();
  }
  inspection.utility = featured && !(log.has_values && placed) ? "dot"
                       : placed                                ? "surplus:4"
                                                               : "surplus:0";
  inspection.lacks_values = !log.has_values && !featured;
  if (inspection.utility == "surplus:4") {
    inspection.questions.emplace_back(
        "What does a km between a buyer and a seller cost, in the units of the value? That is the "
        "C of --utility surplus:C.");
  }
  if (inspection.lacks_values) {
    inspection.questions.emplace_back(
        "What is a match worth? No column looks like a value or features. Name one with --columns "
        "value=NAME, give every buyer the same with --value, or give "
        "each pair's worth with --utility scores --pairs FILE.");
  }
  if (ready) {
    inspection.questions.emplace_back(
        "How long does a seller need to reach a buyer, and does it come back after a job? The file "
        "has ready times, so pass --travel-time, as in '180 * distance', and --sellers-return.");
  }
  const auto& [buyers, sellers] = inspection.shows_patience;
  if (buyers && sellers) return;
  inspection.questions.push_back(absl::StrCat("How long will ",
                                              buyers    ? "sellers"
                                              : sellers ? "buyers"
                                                        : "buyers and sellers",
                                              " wait, on average? The file does not show it. Pass "
                                              "--patience BUYERS,SELLERS, as in 3m,5m."));
}

// Does a trial read of the excerpt, and adds any flags that turn out to be needed.
void Rehearse(Excerpt& excerpt, const Proposal& proposal, ReadOptions& options,
              Inspection& inspection) {
  const bool trips = proposal.shape == RowShape::kTrips;
  const bool one_sided = !trips && proposal.Find(Field::kSide) == nullptr;
  const std::optional<Side> side = one_sided ? std::optional(Side::kBuyer) : std::nullopt;
  ReadOptions lenient = options;
  lenient.skip_bad_rows = true;
  lenient.rows = std::string(kRowShapeNames[static_cast<size_t>(proposal.shape)]);
  absl::StatusOr<MarketLog> log = TryReading(excerpt, lenient, side);
  // The user must resolve an ambiguity, but either choice lets the trial read continue.
  for (const auto& [flag, setting, choice] :
       {std::tuple("--date-order", &lenient.date_order, "mdy"),
        std::tuple("--decimal", &lenient.decimal, "point"),
        std::tuple("--time-unit", &lenient.time_unit, "s")}) {
    if (log.ok() || !setting->empty() ||
        !absl::StrContains(log.status().message(), absl::StrCat("pass ", flag)))
      continue;
    inspection.questions.push_back(absl::StrCat("Which is it? ", log.status().message(), "."));
    *setting = choice;
    log = TryReading(excerpt, lenient, side);
  }
  if (log.ok() && log->skipped_rows > 0 && !options.value) {
    options.value = lenient.value = ValueForGaps(excerpt, lenient, side);
    if (options.value) {
      inspection.questions.push_back(absl::StrCat("What is a buyer with no value worth? --value ",
                                                  ShortestText(*options.value),
                                                  " assumes the median of the others."));
      log = TryReading(excerpt, lenient, side);
    }
  }
  if (!log.ok()) return inspection.warnings.push_back(absl::StrCat(log.status().message(), "."));

  const double first = log->rows.front().arrival_time;
  const double last = log->rows.back().arrival_time;
  inspection.span = {TimeText(first, log->dated), TimeText(last, log->dated), last - first};
  inspection.warnings = log->warnings;
  if (lenient.date_order == options.date_order) ProposeWindow(*log, trips, options, inspection);
  lenient.from = options.from;
  lenient.to = options.to;
  const bool placed = std::ranges::any_of(
      log->rows, [](const LogRow& row) { return row.agent.location.has_value(); });
  if (placed) lenient.config = MarketConfig{.utility = SurplusUtility{.distance_cost = 1}};
  if (absl::StatusOr<MarketLog> kept = TryReading(excerpt, lenient, side); kept.ok())
    log = std::move(kept);
  DescribeLog(*log, inspection);
  inspection.readable = !one_sided;
  lenient.skip_bad_rows = false;
  options.skip_bad_rows |= log->skipped_rows > 0 && !TryReading(excerpt, lenient, side).ok();
}

// Finds the first used cell that has a flaw, such as a wrong encoding or an uncalculated formula.
// Its value can be recovered, so the advice is to fix the file and not to skip the row.
std::optional<std::string> FindFlaw(Excerpt& excerpt, const Proposal& proposal) {
  for (const TableRow* row : excerpt.rows()) {
    for (const Flaw& flaw : row->flaws) {
      const auto reads_it = [&](const Pick& pick) {
        return std::ranges::count(pick.sources, flaw.column) > 0;
      };
      if (std::ranges::none_of(proposal.picks, reads_it)) continue;
      return absl::StrCat(LinePlace(excerpt.lines().name(), row->line), ": column ",
                          Quote(excerpt.SourceOf(flaw.column)), ": ", flaw.reason, ".");
    }
  }
  return std::nullopt;
}

absl::StatusOr<Inspection> InspectSheet(const std::string& path, ReadOptions options,
                                        std::vector<std::string>& sheets) {
  ASSIGN_OR_RETURN(const Settings given, Settings::Parse(options));
  // A pipe cannot be opened twice.
  if (std::error_code ignored;
      options.sheet.empty() && std::filesystem::is_regular_file(path, ignored) && path != "-") {
    sheets = ListSheets(path);
    if (!sheets.empty()) options.sheet = sheets.front();
  }
  ASSIGN_OR_RETURN(const std::unique_ptr<Excerpt> excerpt, Excerpt::Read(path, options));
  ASSIGN_OR_RETURN(const Proposal proposal, Propose(*excerpt, options, given));
  Inspection inspection{.format = excerpt->Format(),
                        .sheet = excerpt->lines().wrapping().sheet,
                        .rows_read = excerpt->row_count(),
                        .whole = excerpt->whole(),
                        .shape = std::string(kRowShapeNames[static_cast<size_t>(proposal.shape)]),
                        .shape_reason = proposal.shape_reason,
                        .questions = proposal.questions};
  std::vector<bool> used = proposal.taken;
  for (const Pick& pick : proposal.picks) {
    inspection.columns.push_back({KeyOf(pick), proposal.SourceOf(pick.sources), pick.reason});
    for (size_t column : pick.sources) used[column] = true;
  }
  for (size_t column = 0; column < used.size(); ++column) {
    if (!used[column]) inspection.unused_columns.push_back(excerpt->SourceOf(column));
  }
  for (const StatusWord& word : proposal.words)
    inspection.words.push_back(
        {word.text, word.count, std::string(HappeningName(word.meaning)), word.reason});
  ReadOptions proposed = OptionsOf(proposal, options);
  Rehearse(*excerpt, proposal, proposed, inspection);
  if (const auto flaw = FindFlaw(*excerpt, proposal); flaw && !options.skip_bad_rows) {
    inspection.warnings = {*flaw};
    inspection.readable = false;
    proposed = options;  // The guesses may rest on such cells.
  }
  inspection.arguments = ArgumentsOf(proposed);
  return inspection;
}

}  // namespace
}  // namespace internal

absl::StatusOr<Inspection> Inspect(const std::string& path, const ReadOptions& options) {
  std::vector<std::string> sheets;
  absl::StatusOr<Inspection> best = internal::InspectSheet(path, options, sheets);
  const auto agents = [](const absl::StatusOr<Inspection>& each) {
    return each.ok() ? 1 + each->agents.buyer + each->agents.seller : 0;
  };
  // A workbook often opens with notes or totals.
  constexpr size_t kEnoughAgents = 1000;
  for (size_t i = 1;
       i < std::min(sheets.size(), internal::kMaxSheetsTried) && agents(best) < kEnoughAgents;
       ++i) {
    ReadOptions other = options;
    other.sheet = sheets[i];
    if (absl::StatusOr<Inspection> next = internal::InspectSheet(path, other, sheets);
        agents(next) > agents(best))
      best = std::move(next);
  }
  if (best.ok() && !sheets.empty()) {
    best->questions.push_back(absl::StrCat("Is ", Quote(best->sheet),
                                           " the sheet that you mean? --sheet chooses among ",
                                           internal::ListNames(sheets), "."));
  }
  return best;
}

}  // namespace matcher
