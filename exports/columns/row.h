// A row reduced to the cells that mean something.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/strings/string_view.h"
#include "exports/table/table.h"
#include "matcher/text/number.h"

namespace matcher::internal {

// What a column means. schema.cc has the names, in this order.
enum class Field : uint8_t {
  kId,
  kSide,
  kArrivalTime,
  kDepartureTime,
  kOutcome,
  kPatience,
  kTtl,
  kValue,
  kLatitude,
  kLongitude,
  kX,
  kY,
  kClass,
  kAccepts,
  kExcludes,
  kMaxDistance,
  kTags,
  kRequiredTags,
  kReadyTime,
  kLatestStartTime,
  kLocation,
  kFeatures,
  kWait,
  kMatchedTime,
  kAbandonedTime,
  kEndTime,
  kDuration,
  kEndLatitude,
  kEndLongitude,
  kEndX,
  kEndY,
  kEndLocation,
  kTime,
  kEvent,
  kSequence,
  kRetryAfter,
  kMatchUtility,
  kSteps,
  kUntil,
  kMatchId,
  kBuyerId,
  kSellerId,
  kUtility,
  kScoreTime,
  kScoreSequence,
  kFeature,
  kAttribute,
  kMin,
  kMax,
  kCondition,  // What --where reads.
  kSegment,    // What --by reads.
  kSample,     // The one number of a sample.
};

inline bool IsTime(Field field) {
  return field == Field::kArrivalTime || field == Field::kDepartureTime ||
         field == Field::kMatchedTime || field == Field::kAbandonedTime ||
         field == Field::kEndTime || field == Field::kTime || field == Field::kScoreTime ||
         field == Field::kReadyTime || field == Field::kLatestStartTime || field == Field::kUntil;
}
inline bool IsDuration(Field field) {
  return field == Field::kPatience || field == Field::kTtl || field == Field::kWait ||
         field == Field::kDuration || field == Field::kRetryAfter;
}

inline bool IsDegrees(Field field) {
  return field == Field::kLatitude || field == Field::kLongitude || field == Field::kEndLatitude ||
         field == Field::kEndLongitude;
}
inline bool IsFlat(Field field) {
  return field == Field::kX || field == Field::kY || field == Field::kEndX || field == Field::kEndY;
}

// Whether the field only sorts rows, and leaves its column free to mean something as well.
inline bool IsSelector(Field field) {
  return field == Field::kCondition || field == Field::kSegment;
}

inline bool HasSubject(Field field) { return field >= Field::kAttribute && field <= Field::kMax; }

// Whether only --columns can assign this field. Its name is too common to trust in a header.
inline bool NeedsMapping(Field field) {
  return field >= Field::kWait && field <= Field::kAbandonedTime;
}

struct Column {
  Field field = Field::kValue;
  uint32_t feature = 0;          // The N of fN, the place of a condition, or a subject's hash.
  std::string name;              // As the file spells it.
  std::optional<TimeUnit> unit;  // If the name gives one.
  // False if the name is a variation on the field's, such as "value (USD)", or only a number.
  bool exact = true;
  bool mapped = false;  // By --columns.
  // The indexes of the table columns that are joined to make it. Empty means the line number.
  std::vector<size_t> sources;
  std::string subject;  // The NAME of attribute.NAME, min.NAME or max.NAME.

  // Whether the column was recognised only by a common name, and so may hold something else.
  bool doubtful() const {
    return !mapped &&
           (field == Field::kLocation || field == Field::kFeatures || field == Field::kTags);
  }
};

struct Cell {
  const Column* column = nullptr;  // Null if the row has no such cell.
  absl::string_view text;
  CellKind kind = CellKind::kCsv;
};

class Row {
 public:
  void Reset(uint32_t first_line) {
    line = first_line;
    fault.clear();
    undecided = false;
    total = false;
    text_.clear();
    cells_.clear();
  }
  void Add(const Column& column, absl::string_view text, CellKind kind) {
    cells_.push_back({&column, static_cast<uint32_t>(text_.size()), kind});
    text_.append(text.data(), text.size());
  }

  size_t size() const { return cells_.size(); }
  Cell operator[](size_t i) const {
    const size_t end = i + 1 < size() ? cells_[i + 1].start : text_.size();
    const size_t start = cells_[i].start;
    return {cells_[i].column, absl::string_view(text_).substr(start, end - start), cells_[i].kind};
  }
  Cell Find(Field field) const {
    for (size_t i = 0; i < size(); ++i) {
      if (cells_[i].column->field == field) return (*this)[i];
    }
    return {};
  }

  uint32_t line = 0;
  bool undecided = false;  // A cell that --where reads is empty.
  std::string fault;       // Why it could not be split into cells, if so.
  bool unended = false;    // The file may be truncated inside this row.
  bool total = false;      // It starts with a word such as "Total".

 private:
  struct Entry {
    const Column* column;
    uint32_t start;
    CellKind kind;
  };

  std::string text_;
  std::vector<Entry> cells_;
};

}  // namespace matcher::internal
