#include "exports/inspect/rehearsal.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "exports/columns/schema.h"
#include "exports/inspect/arguments.h"
#include "exports/rows/log_builder.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

// Rows that --skip-bad-rows must not drop, since the market without them is another market.
struct Loss {
  std::string rows;  // "12 of the 12 rows whose "status" is "Cancelled"".
  std::vector<Question::Answer> answers;
};

struct Attempt {
  Rehearsal rehearsal;
  std::vector<Question> questions;
  std::optional<Loss> loss;
};

absl::StatusOr<MarketLog> ReadExcerpt(const Proposal& proposal, const ReadOptions& options) {
  return ReadExcerpts(std::vector{&proposal}, options);
}

// The reader stops at a notation that is ambiguous, and names the flag that settles it. Any answer
// lets the rehearsal go on.
void AskOfNotation(const Proposal& proposal, Attempt& attempt) {
  auto& [options, log] = attempt.rehearsal;
  const struct {
    const char* flag;
    std::string& setting;
    std::vector<std::pair<const char*, const char*>> choices;
  } doubts[] = {
      {"--date-order",
       options.date_order,
       {{"the month is first", "mdy"}, {"the day is first", "dmy"}, {"the year is first", "ymd"}}},
      {"--decimal", options.decimal, {{"1.5 is a fraction", "point"}, {"1,5 is", "comma"}}},
      {"--time-unit ms",
       options.time_unit,
       {{"durations are in seconds", "ms,s"}, {"they are in milliseconds", "ms,ms"}}},
      {"--time-unit s", options.time_unit, {{"seconds", "s"}, {"days", "d,s"}}}};
  for (const auto& [flag, setting, choices] : doubts) {
    const std::string complaint(log.status().message());
    if (!setting.empty() || !absl::StrContains(complaint, flag) ||
        absl::StrContains(complaint, "overrides it"))
      continue;
    Question question{.text = absl::StrCat("Which is it? ", complaint, "."), .blocks = true};
    const absl::string_view name = absl::string_view(flag).substr(0, std::string(flag).find(' '));
    for (const auto& [text, value] : choices) {
      if (value != absl::string_view("ymd") || absl::StrContains(complaint, value))
        question.answers.push_back({text, {std::string(name), value}});
    }
    attempt.questions.push_back(std::move(question));
    setting = choices.front().second;
    log = ReadExcerpt(proposal, options);
  }
}

// Returns the median buyer value, if only some buyers have one. Buyers without a value are often
// those who gave up, so skipping them would bias the result.
std::optional<double> ValueForGaps(const Proposal& proposal, ReadOptions options) {
  options.value = std::numeric_limits<double>::max();  // It marks the gaps.
  const absl::StatusOr<MarketLog> log = ReadExcerpt(proposal, options);
  if (!log.ok()) return std::nullopt;
  std::vector<double> values;
  for (const LogRow& row : log->rows) {
    if (row.agent.side == Side::kBuyer) values.push_back(row.agent.value);
  }
  if (std::erase(values, *options.value) == 0 || values.empty()) return std::nullopt;
  std::ranges::sort(values);
  return values[values.size() / 2];
}

Utility UtilityFor(const MarketLog& log, bool use_places, bool use_features) {
  const bool placed = use_places && std::ranges::any_of(log.rows, [](const LogRow& row) {
                        return row.agent.location.has_value();
                      });
  const bool featured =
      std::ranges::any_of(log.rows, [](const LogRow& row) { return !row.agent.features.empty(); });
  if (use_features && featured && !(log.has_values && placed)) return DotUtility{};
  return SurplusUtility{.distance_cost = placed ? 4.0 : 0.0};
}

bool Reads(const Proposal& proposal, size_t column, std::initializer_list<Field> fields) {
  return std::ranges::any_of(fields, [&](Field field) {
    const Pick* pick = proposal.Find(field);
    return pick != nullptr && !pick->sources.empty() && pick->sources.back() == column;
  });
}

// The rows that the user's --where keeps.
std::vector<const TableRow*> SelectedRows(const Proposal& proposal) {
  std::vector<const TableRow*> rows;
  for (const TableRow& row : proposal.excerpt.all_rows()) rows.push_back(&row);
  for (const Condition& condition : proposal.given.conditions) {
    const auto source = FindSource(condition.column, proposal.excerpt.headings());
    if (!source || source->size() != 1) continue;
    std::erase_if(rows,
                  [&](const TableRow* row) { return !condition.Holds(row->text(source->at(0))); });
  }
  return rows;
}

// A kind of row is those with one word in a column of few words, or those that leave empty a column
// which tells whether they were served.
std::optional<Loss> FindLoss(const Proposal& proposal, const MarketLog& log) {
  if (log.skipped_lines.empty()) return std::nullopt;
  const absl::flat_hash_set<uint32_t> skipped(log.skipped_lines.begin(), log.skipped_lines.end());
  const std::vector<const TableRow*> rows = SelectedRows(proposal);
  std::optional<Loss> worst;
  size_t worst_count = 0;
  for (const Profile& profile : proposal.profiles) {
    const bool defining = Reads(proposal, profile.column,
                                {Field::kSide, Field::kOutcome, Field::kEvent, Field::kClass});
    const bool worded = defining || (!profile.words.empty() && profile.distinct < 0.5);
    const bool of_service = &profile == FindSellers(proposal) ||
                            Reads(proposal, profile.column,
                                  {Field::kMatchedTime, Field::kDepartureTime, Field::kWait,
                                   Field::kEndTime, Field::kDuration, Field::kOutcome});
    if (!worded && !of_service) continue;
    std::map<std::string, std::pair<size_t, size_t>> kinds;  // Rows, and those that are skipped.
    for (const TableRow* row : rows) {
      const absl::string_view text = Trim(row->text(profile.column));
      if (!row->fault.empty() || !(IsMissing(text) ? of_service : worded)) continue;
      auto& [all, lost] = kinds[IsMissing(text) ? "" : absl::AsciiStrToLower(text)];
      ++all;
      lost += skipped.contains(row->line);
    }
    const std::string name = proposal.excerpt.SourceOf(profile.column);
    for (const auto& [word, counts] : kinds) {
      const auto [all, lost] = counts;
      // A stray word is a slip and no kind, unless it is a known status or side. A word that
      // repeats the column's name is a repeated header.
      const bool known = defining && (GuessHappening(word) || GuessSide(word));
      const size_t least = known                       ? 1
                           : defining && !word.empty() ? 2
                                                       : std::max<size_t>(3, rows.size() / 100);
      if (all < least || 2 * lost <= all || lost + defining <= worst_count ||
          absl::EqualsIgnoreCase(word, name))
        continue;
      worst_count = lost + defining;
      worst = {absl::StrCat(lost, " of the ", Counted(all, "row"), " whose ", Quote(name), " is ",
                            word.empty() ? "empty" : Quote(word)),
               {{"they are no part of the market", {"--where", absl::StrCat(name, "!=", word)}}}};
      if (Reads(proposal, profile.column, {Field::kSide})) worst->answers.clear();
    }
  }
  if (!worst && skipped.size() > 2 && 5 * skipped.size() > rows.size())
    worst = {absl::StrCat(skipped.size(), " of the ", Counted(rows.size(), "row")), {}};
  return worst;
}

Attempt Try(const Proposal& proposal, const ReadOptions& given, bool use_places) {
  Attempt attempt;
  auto& [options, log] = attempt.rehearsal;
  options = OptionsOf(std::vector{&proposal}, given);
  options.skip_bad_rows = true;
  options.rows = std::string(kRowShapeNames[static_cast<size_t>(proposal.shape)]);
  if (options.xy_unit.empty() && proposal.Find(Field::kX) != nullptr) options.xy_unit = "m";
  if (proposal.fleet && proposal.FirstTime() != nullptr && !options.duration &&
      proposal.Find(Field::kDuration) == nullptr && proposal.Find(Field::kEndTime) == nullptr) {
    options.duration = 600;
    attempt.questions.push_back(
        {"How long does a job keep a seller busy? The file does not show it, and --duration "
         "assumes 10 minutes."});
  }
  log = ReadExcerpt(proposal, options);
  AskOfNotation(proposal, attempt);
  if (log.ok() && log->skipped_rows > 0 && !options.value) {
    if ((options.value = ValueForGaps(proposal, options))) {
      attempt.questions.push_back(
          {absl::StrCat("What is a buyer with no value worth? --value ",
                        ShortestText(*options.value), " assumes the median of the others.")});
      log = ReadExcerpt(proposal, options);
    }
  }
  if (!log.ok()) return attempt;
  options.config = MarketConfig{.utility = UtilityFor(*log, use_places, !proposal.fleet)};
  log = ReadExcerpt(proposal, options);
  if (log.ok() && !given.skip_bad_rows) attempt.loss = FindLoss(proposal, *log);
  return attempt;
}

// Takes out the guesses for `fields`, and returns the names of their columns.
std::vector<std::string> Withdraw(const std::vector<Field>& fields, Proposal& proposal) {
  std::vector<std::string> names;
  std::erase_if(proposal.picks, [&](const Pick& pick) {
    if (pick.given || pick.sources.empty() || std::ranges::count(fields, pick.field) == 0)
      return false;
    names.push_back(proposal.SourceOf(pick.sources));
    return true;
  });
  if (proposal.shape == RowShape::kAgents)
    proposal.Take(Field::kId, {}, "no column tells the rows apart, so the line's number does");
  return names;
}

// Looks for a reading that keeps every kind of row by doing without something. Returns a phrase for
// what it does without, or nothing if there is no such reading.
std::optional<std::string> Repair(Proposal& proposal, const ReadOptions& given, Attempt& attempt) {
  const std::vector<Field> stay = {Field::kDepartureTime, Field::kWait, Field::kMatchedTime,
                                   Field::kAbandonedTime};
  std::vector<Field> stay_and_outcome = stay;
  stay_and_outcome.push_back(Field::kOutcome);
  const std::vector<Pick> picks = proposal.picks;
  for (const bool use_places : {true, false}) {
    for (const std::vector<Field>& fields : std::vector<std::vector<Field>>{
             {}, {Field::kId}, {Field::kReadyTime}, stay, stay_and_outcome, {Field::kValue}}) {
      const std::vector<std::string> names = Withdraw(fields, proposal);
      if (fields.empty() ? !use_places : !names.empty()) {
        if (Attempt next = Try(proposal, given, use_places);
            next.rehearsal.log.ok() && !next.loss) {
          attempt = std::move(next);
          return absl::StrCat(ListNames(names), names.empty() || use_places ? "" : " and ",
                              use_places ? "" : "distance");
        }
      }
      proposal.picks = picks;
    }
  }
  return std::nullopt;
}

}  // namespace

absl::StatusOr<MarketLog> ReadExcerpts(std::span<const Proposal* const> proposals,
                                       const ReadOptions& options) {
  ASSIGN_OR_RETURN(const auto builder, LogBuilder::Create(options));
  for (const Proposal* proposal : proposals) {
    Excerpt& excerpt = proposal->excerpt;
    excerpt.Rewind();
    RETURN_IF_ERROR(builder->AddTable(excerpt.lines(), excerpt, proposal->side));
  }
  return builder->Finish(/*pairs=*/"");
}

Rehearsal Rehearse(Proposal& proposal, const ReadOptions& given) {
  Attempt attempt = Try(proposal, given, /*use_places=*/true);
  if (attempt.loss || !attempt.rehearsal.log.ok()) {
    const Loss loss = attempt.loss.value_or(Loss{.rows = "the rows"});
    ReadOptions strict = attempt.rehearsal.options;
    strict.skip_bad_rows = !attempt.loss;
    const std::string fault(ReadExcerpt(proposal, strict).status().message());
    // The reader's advice to skip the rows does not hold here.
    const std::string cause =
        fault.substr(0, std::min({fault.find(". --skip-bad-rows"), fault.find(", and --skip-bad"),
                                  fault.find(". No row can")}));
    if (const std::optional<std::string> without = Repair(proposal, given, attempt)) {
      proposal.Ask(absl::StrCat("Can you do without ", *without, "? The flags do, or else ",
                                loss.rows, " could not be read: ", cause, "."),
                   loss.answers);
    } else if (attempt.loss) {
      proposal.Require(absl::StrCat("Can you mend ", loss.rows, "? They cannot be read, and the ",
                                    "market without them is another one: ", cause, "."),
                       loss.answers);
    }
  }
  std::ranges::move(attempt.questions, std::back_inserter(proposal.questions));
  return std::move(attempt.rehearsal);
}

}  // namespace matcher::internal
