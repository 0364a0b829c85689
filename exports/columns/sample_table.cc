#include "exports/columns/sample_table.h"

#include <algorithm>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "absl/strings/strip.h"
#include "exports/table/csv_table.h"
#include "exports/table/json_table.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/duration.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

bool IsSpelledDuration(absl::string_view text) {
  return !IsNumber(text) && ParseDuration(text).ok();
}

// Whether the text is a number or a duration. Durations like "24h" do not count, since they could
// be column names.
bool IsAmount(absl::string_view text) {
  return IsNumber(text) || ((absl::StrContains(text, ':') || absl::StartsWith(text, "PT")) &&
                            IsSpelledDuration(text));
}

std::vector<bool> NumberPattern(const Record& record) {
  std::vector<bool> pattern;
  for (const std::string& cell : record.cells) pattern.push_back(IsAmount(cell));
  return pattern;
}

bool HasNumber(const Record& record) {
  return std::any_of(record.cells.begin(), record.cells.end(), IsAmount);
}

bool HasDigit(absl::string_view text) {
  return std::any_of(text.begin(), text.end(), absl::ascii_isdigit);
}

// "NA", "NaN", "#DIV/0!" and full-width digits stand where a number should, and name no column.
bool IsName(const std::string& cell) {
  const bool full_width = cell >= "\uFF10" && cell < "\uFF1A";
  const bool error = cell.starts_with('#') && absl::StrContains("!?", cell.back());
  const std::string key = NameKey(cell);
  return !full_width && !error && !IsMissing(cell) && key != "nan" && key != "inf" &&
         key != "infinity" && !std::all_of(key.begin(), key.end(), absl::ascii_isdigit);
}

// `numeric` marks the columns that have numbers in a typical row.
bool MayBeHeader(const Record& record, const std::vector<bool>& numeric) {
  const std::vector<std::string>& cells = record.cells;
  if (HasNumber(record) || std::none_of(cells.begin(), cells.end(), IsName)) return false;
  if (cells.size() == 1) return !absl::ascii_isdigit(cells[0][0]);  // Not "12 kg".
  if (cells.size() != numeric.size()) return true;
  for (size_t i = 0; i < cells.size(); ++i) {
    const bool sign = !IsMissing(cells[i]) && NameKey(cells[i]).empty();  // "$" or "%".
    const bool row_numbers = i == 0 && cells[i].empty();
    if (numeric[i] && (IsName(cells[i]) || sign || row_numbers)) return true;
  }
  return false;
}

// Whether `row` is like "x,about 12" or "x,12 kg", under a full line of names.
bool IsSpoiledRow(const Record& row, const Record& above, const std::vector<bool>& numeric) {
  if (numeric.size() < 2 || row.cells.size() != numeric.size() ||
      above.cells.size() != numeric.size() || HasNumber(above) ||
      !std::all_of(above.cells.begin(), above.cells.end(), IsName)) {
    return false;
  }
  for (size_t i = 0; i < numeric.size(); ++i) {
    if (numeric[i] && !HasDigit(row.cells[i])) return false;
  }
  return true;
}

// The header is the nearest line of names above the first typical row of numbers; or the one that
// has the wanted name, if there is a row of units between.
std::optional<size_t> FindHeader(const std::vector<Record>& records, const std::string& wanted) {
  std::map<std::vector<bool>, std::pair<size_t, size_t>> patterns;  // Count and first record.
  std::pair<size_t, size_t> typical = {0, 1};
  for (size_t i = 0; i < records.size(); ++i) {
    if (!HasNumber(records[i])) continue;
    auto& entry = patterns.try_emplace(NumberPattern(records[i]), 0, i).first->second;
    if (++entry.first >= typical.first) typical = entry;
  }
  const std::vector<bool> numeric =
      typical.first > 0 ? NumberPattern(records[typical.second]) : std::vector<bool>();
  const std::string key = NameKey(wanted);
  const auto is_wanted = [&](const std::string& cell) { return NameKey(cell) == key; };
  std::optional<size_t> nearest;
  for (size_t i = std::min(typical.second, records.size()); i-- > 0;) {
    if (!MayBeHeader(records[i], numeric)) continue;
    const std::vector<std::string>& cells = records[i].cells;
    if (!key.empty() && std::any_of(cells.begin(), cells.end(), is_wanted)) return i;
    if (!nearest && (i == 0 || !IsSpoiledRow(records[i], records[i - 1], numeric))) nearest = i;
  }
  return nearest;
}

// The first delimiter that splits the header and most rows; 0 if there is none.
CsvLayout FindLayout(const LineReader& lines, const std::string& wanted, const Settings& settings) {
  CsvLayout whole{0, SplitHead(lines.head(), 0)};
  whole.header = FindHeader(whole.records, wanted);
  for (char delimiter : kDelimiters) {
    CsvLayout layout{delimiter, SplitHead(lines.head(), delimiter)};
    layout.header = FindHeader(layout.records, wanted);
    const size_t width = UsualWidth(layout.records, layout.first_row());
    if (width < 2) continue;
    if (layout.header && layout.records[*layout.header].cells.size() > 1) return layout;
    // Without a header to tell, commas may belong to the numbers of a single column.
    const auto rows = layout.records.begin() + static_cast<ptrdiff_t>(layout.first_row());
    const bool ragged = std::any_of(rows, layout.records.end(),
                                    [&](const Record& row) { return row.cells.size() != width; });
    const auto numbers = std::count_if(whole.records.begin(), whole.records.end(), HasNumber);
    const bool may_be_numbers = delimiter == ',' && 2 * numbers > layout.records.end() - rows;
    if (may_be_numbers && (layout.header || ragged || settings.decimal)) break;
    if (layout.header) {  // It is a title, and the columns have no names.
      layout.records[*layout.header].cells.assign(width, "");
    }
    return layout;
  }
  return whole;
}

// Whether R, pandas or a database would give this name to a column of row numbers. Such a column is
// not chosen as the sample by default.
bool CountsRows(absl::string_view name) {
  const std::string key = NameKey(name);
  return key.empty() || key == "rownames" || key == "unnamed0" || key == "index" || key == "row" ||
         key == "id";
}

// Returns an index into `names`. `numeric` holds the indexes of the numeric columns.
absl::StatusOr<size_t> ChooseColumn(const std::vector<std::string>& names,
                                    std::vector<size_t> numeric, const std::string& wanted) {
  if (!wanted.empty()) {
    std::vector<size_t> same;
    std::vector<size_t> alike;
    for (size_t i = 0; i < names.size(); ++i) {
      if (names[i] == wanted) same.push_back(i);
      if (NameKey(names[i]) == NameKey(wanted)) alike.push_back(i);
    }
    if (same.size() == 1) return same[0];
    if (alike.size() == 1) return alike[0];
    if (size_t n = 0;
        absl::SimpleAtoi(absl::StripPrefix(wanted, "#"), &n) && n >= 1 && n <= names.size())
      return n - 1;
    return Invalid("--column ", Quote(wanted), " is ", alike.empty() ? "none" : "more than one",
                   " of the columns ", ListNames(names), "; give a name, or a number from 1");
  }
  if (names.size() == 1) return 0;
  std::erase_if(numeric, [&](size_t i) { return CountsRows(names[i]); });
  if (numeric.empty())
    return Invalid("no column plainly holds a sample; choose one with --column: ",
                   ListNames(names));
  if (numeric.size() == 1) return numeric[0];
  std::vector<std::string> choices;
  for (size_t i : numeric) choices.push_back(names[i]);
  return Invalid("several columns have numbers; choose one with --column: ", ListNames(choices));
}

absl::StatusOr<SampleTable> OpenJson(LineReader& lines, const std::string& wanted) {
  const JsonKeys keys = SurveyJsonKeys(lines);
  std::vector<std::string> names = keys.numeric;
  std::vector<size_t> numeric;
  while (numeric.size() < names.size()) numeric.push_back(numeric.size());
  names.insert(names.end(), keys.other.begin(), keys.other.end());
  const absl::StatusOr<size_t> chosen = ChooseColumn(names, numeric, wanted);
  RETURN_IF_ERROR(At(lines.name(), chosen.status()));
  const auto is_chosen = [key = NameKey(names[*chosen])](const Heading& heading) {
    return NameKey(heading.name) == key;
  };
  return SampleTable{MakeJsonTable(lines, is_chosen), names[*chosen]};
}

std::vector<size_t> ColumnsOf(bool (*is_one)(absl::string_view), const CsvLayout& layout,
                              size_t width) {
  std::vector<int> votes(width);
  for (size_t row = layout.first_row(); row < layout.records.size(); ++row) {
    const std::vector<std::string>& cells = layout.records[row].cells;
    for (size_t i = 0; i < std::min(width, cells.size()); ++i) {
      votes[i] += IsMissing(cells[i]) ? 0 : is_one(cells[i]) ? 1 : -1;
    }
  }
  std::vector<size_t> numeric;
  for (size_t i = 0; i < width; ++i) {
    if (votes[i] > 0) numeric.push_back(i);
  }
  return numeric;
}

}  // namespace

absl::StatusOr<SampleTable> OpenSampleTable(LineReader& lines, const std::string& wanted,
                                            const Settings& settings) {
  ASSIGN_OR_RETURN(const bool json, IsJsonLines(lines));
  if (json) return OpenJson(lines, wanted);

  CsvLayout layout = FindLayout(lines, wanted, settings);
  if (settings.no_header) layout.header.reset();
  std::vector<std::string> names(std::max<size_t>(UsualWidth(layout.records, 0), 1));
  if (layout.header) names = layout.records[*layout.header].cells;
  const bool named = !AllEmpty(names);
  for (size_t i = 0; !named && i < names.size(); ++i) names[i] = absl::StrCat(i + 1);
  std::vector<size_t> numeric = ColumnsOf(IsNumber, layout, names.size());
  if (std::ranges::all_of(numeric, [&](size_t i) { return CountsRows(names[i]); }))
    numeric = ColumnsOf(IsSpelledDuration, layout, names.size());
  const auto chosen = ChooseColumn(names, numeric, wanted);
  if (!chosen.ok()) {
    if (layout.header == layout.records.size() - 1) return Invalid(lines.name(), " has no numbers");
    const bool may_be_one = !named && layout.delimiter == ',';
    return Invalid(lines.name(), ": ", chosen.status().message(),
                   may_be_one ? ". If each line is one number, pass --decimal comma or point" : "");
  }
  if (named && names.size() == 1 && wanted.empty() && HasDigit(names[0])) {
    lines.notes().Add(lines.head()[layout.records[*layout.header].first].number,
                      absl::StrCat(Quote(names[0]), " was read as the header"));
  }
  return SampleTable{MakeCsvTable(lines, layout, *chosen + 1), named ? names[*chosen] : "",
                     *chosen};
}

RowSource SampleTable::Rows() const {
  return {*table, [this](const Table& grown) {
            std::vector<Column> columns;
            for (size_t i = 0; i < grown.headings().size(); ++i) {
              if (place ? i != *place : NameKey(grown.headings()[i].name) != NameKey(name))
                continue;
              columns.push_back({.field = Field::kSample,
                                 .name = name.empty() ? absl::StrCat(i + 1) : name,
                                 .sources = {i}});
            }
            return columns;
          }};
}

}  // namespace matcher::internal
