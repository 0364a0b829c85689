// Turns one file's cells into numbers and times.
//
// "1,234" and "3/4/2026" each have two readings. A file keeps to one, so the first cell that has
// only one reading, such as "12,5" or "25/4/2026", settles it for the cells before and after.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "exports/columns/row.h"
#include "exports/columns/settings.h"
#include "exports/columns/time_doubts.h"
#include "exports/text/notes.h"
#include "matcher/base/errors.h"

namespace matcher::internal {

// True also for a cell that the row does not have.
bool IsMissing(const Cell& cell);

// The text of an id, a class or a list.
absl::string_view TextOf(const Cell& cell);

// Returns an error that reads `column "lat": "91" ` followed by `fault`.
template <typename... Parts>
absl::Status BadCell(const Cell& cell, const Parts&... fault) {
  return Invalid("column ", Quote(cell.column->name), ": ", Quote(cell.text), " ", fault...);
}

struct Instant {
  double seconds = 0;
  bool dated = false;  // Since 1970.
};

class CellReader {
 public:
  // A workbook's own numbers leave no doubt about their decimal mark.
  CellReader(const Settings& settings, Notes& notes, bool workbook = false);

  // Call for every row, in order.
  void Learn(const Row& row);
  // Whether the rows so far are free of unresolved ambiguity.
  bool Settled() const { return !decimal_.InDoubt() && !order_.InDoubt(); }
  // Call at the end of the file. Resolves any remaining ambiguity by its default, or fails if there
  // is none. Also fails if the file as a whole suggests that its times were misread.
  absl::Status Settle(absl::string_view file, char delimiter);

  const Settings& settings() const { return settings_; }
  absl::StatusOr<double> Number(const Cell& cell) const;
  absl::StatusOr<double> Duration(const Cell& cell) const;
  absl::StatusOr<Instant> Time(const Cell& cell, uint32_t line);

 private:
  template <typename Choice>
  struct Convention {
    bool InDoubt() const { return !choice && doubt_line != 0; }
    // Takes a cell's value under each of two choices, and records it as evidence or as ambiguous.
    void Weigh(const Cell& cell, uint32_t line, Choice first, std::optional<double> first_value,
               Choice second, std::optional<double> second_value);
    // " as on line 3", or " as `flag` says".
    std::string Reason(absl::string_view flag) const;

    std::optional<Choice> choice;
    uint32_t evidence_line = 0;  // 0 if a flag made the choice.
    uint32_t doubt_line = 0;     // The first ambiguous line.
    bool from_workbook = false;
    std::string doubt_column;
    std::string doubt_text;
  };

  Decimal MarkOf(const Cell& cell) const;
  absl::Status NotANumber(const Cell& cell, absl::string_view wanted) const;
  Instant FromCount(double count, const Column& column, uint32_t line);

  const Settings& settings_;
  Notes& notes_;
  Convention<Decimal> decimal_;
  Convention<DateOrder> order_;
  bool doubted_comma_ = false;  // An ambiguous number has a comma.
  TimeDoubts doubts_;
};

}  // namespace matcher::internal
