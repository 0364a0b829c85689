#include "exports/columns/row_source.h"

#include <algorithm>
#include <initializer_list>
#include <set>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "absl/strings/strip.h"
#include "exports/cell/date.h"
#include "exports/table/csv_record.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/spelling.h"
#include "matcher/text/utf8.h"

namespace matcher::internal {
namespace {

// Why a JSON value cannot be this column's; empty if it can.
std::string JsonFault(const Column& column, CellKind kind) {
  const Field field = column.field;
  const bool is_list = field == Field::kAccepts || field == Field::kExcludes ||
                       field == Field::kTags || field == Field::kRequiredTags ||
                       field == Field::kFeatures || field == Field::kLocation ||
                       field == Field::kEndLocation;
  if (kind == CellKind::kJsonNested || (kind == CellKind::kJsonArray && !is_list))
    return " must be a number or a string; --columns takes a path into it, such as pickup.lat";
  return kind == CellKind::kJsonRepeated ? " means the same as an earlier key" : "";
}

bool StartsAsTotal(const TableRow& row) {
  if (row.json) return false;
  const auto first =
      std::ranges::find_if(row.cells, [](const auto& cell) { return !cell.empty(); });
  if (first == row.cells.end()) return false;
  const absl::string_view word = absl::StripSuffix(*first, ":");
  return std::ranges::any_of(
      std::initializer_list<absl::string_view>{"total", "totals", "grand total", "subtotal", "sum"},
      [&](absl::string_view total) { return absl::EqualsIgnoreCase(word, total); });
}

}  // namespace

absl::StatusOr<bool> RowSource::Next(Row& row) {
  while (true) {
    ASSIGN_OR_RETURN(const bool found, table_.Next(whole_));
    if (headings_bound_ != table_.headings().size()) RETURN_IF_ERROR(Bind());
    if (!found) return false;
    row.Reset(whole_.line);
    row.fault = whole_.fault;
    row.unended = whole_.unended;
    row.total = StartsAsTotal(whole_);
    if (!row.fault.empty()) return true;
    for (const Column* column : bound_) AddCell(*column, row);
    if (!whole_.flaws.empty()) {
      CheckFlaws(row);
      if (row.fault.empty() && AllEmpty(whole_.cells)) continue;
    }
    if (MeetsConditions(row)) break;
    ++rows_filtered_;
  }
  if (watch_ && row.fault.empty()) watch_(whole_, row);
  return true;
}

absl::Status RowSource::Bind() {
  ASSIGN_OR_RETURN(std::vector<Column> columns, binder_(table_));
  headings_bound_ = table_.headings().size();
  used_.assign(*headings_bound_, false);
  bound_.clear();
  std::set<std::pair<Field, uint32_t>> meanings;
  for (const Column& column : columns) {
    for (size_t place : column.sources) {
      used_[place] = used_[place] || !IsSelector(column.field);
      // A garbled name cannot be trusted: its unreadable bytes may hold a unit or change the name.
      const bool by_name =
          !column.mapped && !IsSelector(column.field) && column.field != Field::kSample;
      if (by_name && table_.headings()[place].garbled)
        return Invalid("the name of column ", place + 1, ", ", Quote(column.name), ", ", kNotUtf8);
    }
    has_synonyms_ |= !meanings.emplace(column.field, column.feature).second;
    bound_.push_back(&columns_.try_emplace({column.field, column.feature, column.sources}, column)
                          .first->second);
  }
  return absl::OkStatus();
}

const Flaw* RowSource::FlawOf(const Column& column) const {
  // A column that is only named "location" or "features" may hold unrelated data, such as a binary
  // geometry. That is not an error.
  const bool takes_foreign = column.doubtful() && column.field != Field::kTags;
  for (size_t place : column.sources) {
    const Flaw* flaw = whole_.flaw(place);
    if (flaw != nullptr && !(flaw->foreign && takes_foreign)) return flaw;
  }
  return nullptr;
}

void RowSource::CheckFlaws(Row& row) const {
  for (const Column* column : bound_) {
    const Flaw* flaw = FlawOf(*column);
    if (flaw == nullptr) continue;
    row.fault = absl::StrCat("column ", Quote(column->name), ": ", flaw->reason);
    row.unended = false;  // Or else it would be left out as a truncated row.
    return;
  }
}

void RowSource::AddCell(const Column& column, Row& row) {
  if (column.sources.empty()) return row.Add(column, absl::StrCat(row.line), CellKind::kCsv);
  const CellKind kind = whole_.kind(column.sources.front());
  const absl::string_view text = whole_.text(column.sources.front());
  if (kind == CellKind::kAbsent) return;
  if (whole_.json && !IsSelector(column.field)) {
    std::string fault = JsonFault(column, kind);
    for (size_t i = 0; has_synonyms_ && i < row.size(); ++i) {
      if (row[i].column->field == column.field && row[i].column->feature == column.feature)
        fault = JsonFault(column, CellKind::kJsonRepeated);
    }
    if (!fault.empty()) {
      if (!column.doubtful() && row.fault.empty()) row.fault = Quote(column.name) + fault;
      return;
    }
  }
  if (column.sources.size() == 1) return row.Add(column, text, kind);
  const absl::string_view second = whole_.text(column.sources[1]);
  const CellKind joined = whole_.json ? CellKind::kJsonString : CellKind::kCsv;
  if (!IsTime(column.field)) return row.Add(column, Trim(absl::StrCat(text, " ", second)), joined);
  const bool missing = IsMissing(Trim(text)) || IsMissing(Trim(second));
  row.Add(column, missing ? "" : JoinDateAndTime(Trim(text), Trim(second)), joined);
}

bool RowSource::MeetsConditions(Row& row) const {
  for (uint32_t place = 0; place < conditions_.size(); ++place) {
    Cell cell;
    for (size_t i = 0; i < row.size(); ++i) {
      if (row[i].column->field == Field::kCondition && row[i].column->feature == place)
        cell = row[i];
    }
    if (cell.column != nullptr && FlawOf(*cell.column) != nullptr) continue;
    // The column may be in the other side's file.
    if ((cell.column == nullptr && !whole_.json) || conditions_[place].Holds(cell.text)) continue;
    if (!keeps_undecided_ || !IsMissing(Trim(cell.text))) return false;
    row.undecided = true;
  }
  return true;
}

bool RowSource::Has(Field field) const {
  return std::ranges::any_of(bound_, [&](const Column* column) { return column->field == field; });
}

std::vector<std::string> RowSource::UnusedNames() const {
  std::vector<std::string> names;
  for (size_t place = 0; place < table_.headings().size(); ++place) {
    const Heading& heading = table_.headings()[place];
    if (Uses(place) || heading.name.empty()) continue;
    names.push_back(heading.garbled ? "(not UTF-8: see --encoding) " + heading.name : heading.name);
  }
  return names;
}

}  // namespace matcher::internal
