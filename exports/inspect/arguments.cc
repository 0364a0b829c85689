#include "exports/inspect/arguments.h"

#include <algorithm>
#include <cstddef>
#include <map>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "exports/columns/schema.h"
#include "matcher/base/format.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

// Whether the reader finds the pick's column without being told.
bool HasOwnName(const Pick& pick, const Proposal& proposal) {
  if (pick.sources.size() != 1 || NeedsMapping(pick.field)) return false;
  const size_t column = pick.sources[0];
  return NameKey(proposal.excerpt.SourceOf(column)) == NameKey(KeyOf(pick)) &&
         !proposal.excerpt.headings()[column].nested &&
         (pick.field != Field::kLocation || proposal.profiles[column].kind == ValueKind::kPoint);
}

void AddOnce(std::string entry, std::vector<std::string>& entries) {
  if (std::ranges::count(entries, entry) == 0) entries.push_back(std::move(entry));
}

// Two files share one --columns, in which a key may come once for each. A key that it names is no
// longer found by its own name in either file, and the line's number is a column of both.
std::string ColumnsOf(std::span<const Proposal* const> proposals) {
  std::vector<std::string> entries;
  for (const Proposal* proposal : proposals) {
    for (const Pick& pick : proposal->picks) {
      bool mapped = !HasOwnName(pick, *proposal);
      bool by_line = false;
      for (const Proposal* other : proposals) {
        const Pick* twin = other->Find(pick.field);
        if (other == proposal || twin == nullptr) continue;
        mapped |= !HasOwnName(*twin, *other);
        // Both files may have the other's id as a column, as orders name their courier.
        by_line |= pick.field == Field::kId &&
                   other->SourceOf(twin->sources) != proposal->SourceOf(pick.sources);
      }
      if (mapped)
        AddOnce(absl::StrCat(KeyOf(pick), "=", by_line ? "#0" : proposal->SourceOf(pick.sources)),
                entries);
    }
  }
  return JoinEntries(entries);
}

}  // namespace

std::string KeyOf(const Pick& pick) {
  return pick.field == Field::kFeature ? absl::StrCat("f", pick.feature)
                                       : std::string(FieldName(pick.field));
}

ReadOptions OptionsOf(std::span<const Proposal* const> proposals, ReadOptions options) {
  options.columns = ColumnsOf(proposals);
  std::map<Happening, std::vector<std::string>> words;
  for (const Proposal* proposal : proposals) {
    if (proposal->shape != RowShape::kAgents)
      options.rows = std::string(kRowShapeNames[static_cast<size_t>(proposal->shape)]);
    options.no_header |= !proposal->excerpt.has_header();
    options.for_fleet |= proposal->fleet;
    if (!proposal->sides.buyer.empty())
      options.sides = absl::StrCat(proposal->sides.buyer, ",", proposal->sides.seller);
    if (options.time_unit.empty()) options.time_unit = proposal->time_unit;
    if (!proposal->Find(Field::kOutcome) && !proposal->Find(Field::kEvent)) continue;
    for (const StatusWord& word : proposal->words) {
      if (proposal->given.HappeningOf(word.text) != word.meaning)
        AddOnce(word.text, words[word.meaning]);
    }
  }
  std::vector<std::string> entries = SplitEntries(options.words);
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
  if (options.duration) add("--duration", ShortestText(*options.duration));
  add("--from", options.from);
  add("--to", options.to);
  add("--date-order", options.date_order);
  add("--time-unit", options.time_unit);
  add("--xy-unit", options.xy_unit);
  add("--decimal", options.decimal);
  add("--encoding", options.encoding);
  add("--max-unpacked", options.max_unpacked);
  if (options.skip_bad_rows) arguments.emplace_back("--skip-bad-rows");
  return arguments;
}

std::vector<std::string> WithArguments(std::vector<std::string> arguments,
                                       const std::vector<std::string>& more) {
  for (size_t i = 0; i + 1 < more.size(); i += 2) {
    const auto flag = std::ranges::find(arguments, more[i]);
    if (flag == arguments.end() || more[i] == "--where") {
      arguments.insert(arguments.end(), {more[i], more[i + 1]});
      continue;
    }
    const std::vector<std::string> earlier = SplitEntries(std::exchange(flag[1], more[i + 1]));
    if (more[i] != "--columns") continue;
    const auto key = [](const std::string& entry) {
      return NameKey(entry.substr(0, entry.find('=')));
    };
    std::vector<std::string> entries = SplitEntries(more[i + 1]);
    for (const std::string& entry : earlier) {
      if (std::ranges::count(SplitEntries(more[i + 1]), key(entry), key) == 0)
        entries.push_back(entry);
    }
    flag[1] = JoinEntries(entries);
  }
  return arguments;
}

}  // namespace matcher::internal
