// The cells of a CSV or JSON Lines file, before anything is known of their meaning.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace matcher::internal {

enum class CellKind : uint8_t {
  kCsv,
  kAbsent,        // The line has no such key.
  kJsonString,    // Literal text, even if it is "NA".
  kJsonNumber,    // Has a decimal point, whatever the file's strings have.
  kJsonArray,     // Of numbers or strings, joined as a list.
  kJsonNested,    // Any other array or object. A GeoJSON point is a string of WKT instead.
  kJsonRepeated,  // The line has the key twice.
};

// Why a cell has no value that can be trusted. It matters only if the cell is read.
struct Flaw {
  size_t column = 0;
  std::string reason;
  bool foreign = false;  // It holds data that Matcher cannot use, such as binary data.
};

struct TableRow {
  // Empty if the row lacks the column, as a short CSV row or an early JSON row may.
  absl::string_view text(size_t column) const {
    return column < cells.size() ? absl::string_view(cells[column]) : "";
  }
  CellKind kind(size_t column) const {
    return !json ? CellKind::kCsv : column < kinds.size() ? kinds[column] : CellKind::kAbsent;
  }
  // Null if the cell is sound.
  const Flaw* flaw(size_t column) const;

  // These two record a cell's flaw. TakeMark empties a workbook or Parquet cell that has a mark
  // from flaw.h. CheckUtf8 replaces each invalid byte with "?".
  void TakeMark(size_t column);
  void CheckUtf8(size_t column);

  std::vector<std::string> cells;
  std::vector<Flaw> flaws;
  std::vector<CellKind> kinds;  // Only for JSON.
  uint32_t line = 0;
  bool json = false;
  bool unended = false;  // The file may be truncated inside this row.
  std::string fault;     // Why it could not be split into cells, if so.
};

struct Heading {
  std::string name;      // Empty if it has none.
  bool nested = false;   // A path into a JSON value, such as "pickup.lat".
  bool garbled = false;  // The name has ? for bytes that are not UTF-8.
};

class Table {
 public:
  virtual ~Table() = default;

  // Reads the next non-empty row; false at the end. Do not call it again after an error.
  virtual absl::StatusOr<bool> Next(TableRow& row) = 0;

  // For JSON Lines, the list grows as rows reveal new keys.
  const std::vector<Heading>& headings() const { return headings_; }
  // What stands between cells; 0 in JSON Lines and in a file of one column.
  char delimiter() const { return delimiter_; }
  bool json() const { return json_; }

 protected:
  std::vector<Heading> headings_;
  char delimiter_ = 0;
  bool json_ = false;
};

}  // namespace matcher::internal
