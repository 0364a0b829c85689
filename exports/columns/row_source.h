#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "exports/columns/row.h"
#include "exports/columns/settings.h"
#include "exports/table/table.h"

namespace matcher::internal {

// Reads a table's rows, reduced to the known columns and filtered by --where. The table must
// outlive it.
class RowSource {
 public:
  // Maps headings to columns. It is called again whenever JSON Lines reveals new keys.
  using Binder = std::function<absl::StatusOr<std::vector<Column>>(const Table&)>;

  RowSource(Table& table, Binder binder, std::vector<Condition> conditions = {})
      : table_(table), binder_(std::move(binder)), conditions_(std::move(conditions)) {}

  // Reads the next row that meets the conditions; false at the end. The row points into this
  // object.
  absl::StatusOr<bool> Next(Row& row);

  // Also gives the rows whose condition's cell is empty, as `undecided`.
  void KeepUndecided() { keeps_undecided_ = true; }
  // Calls `watch` with the raw and the reduced form of each well-formed row that Next returns.
  void Watch(std::function<void(const TableRow&, const Row&)> watch) { watch_ = std::move(watch); }

  const Table& table() const { return table_; }
  const std::vector<const Column*>& columns() const { return bound_; }
  bool Has(Field field) const;
  bool Uses(size_t place) const { return place < used_.size() && used_[place]; }
  std::vector<std::string> UnusedNames() const;
  size_t rows_filtered() const { return rows_filtered_; }

 private:
  absl::Status Bind();
  // Null unless the current row has a flaw that matters to `column`.
  const Flaw* FlawOf(const Column& column) const;
  void CheckFlaws(Row& row) const;
  void AddCell(const Column& column, Row& row);
  bool MeetsConditions(Row& row) const;

  Table& table_;
  Binder binder_;
  std::vector<Condition> conditions_;
  std::function<void(const TableRow&, const Row&)> watch_;
  bool keeps_undecided_ = false;
  std::map<std::tuple<Field, uint32_t, std::vector<size_t>>, Column> columns_;  // Never shrinks.
  std::vector<const Column*> bound_;
  std::optional<size_t> headings_bound_;
  std::vector<bool> used_;
  bool has_synonyms_ = false;
  TableRow whole_;
  size_t rows_filtered_ = 0;
};

}  // namespace matcher::internal
