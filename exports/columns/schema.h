// Maps a file's columns to Matcher's fields.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "exports/columns/row.h"
#include "exports/columns/row_source.h"
#include "exports/columns/settings.h"
#include "exports/text/line_reader.h"

namespace matcher::internal {

// As the documentation spells it: "arrival_time".
absl::string_view FieldName(Field field);

// The key of --columns that gives this column its meaning; empty for a selector.
std::string KeyOfColumn(const Column& column);

// What a key of --columns, or a column's own name, means; unset if nothing.
std::optional<Column> ColumnOfName(absl::string_view name);

// The places of the headings that a source of --columns names; unset if one is not there.
std::optional<std::vector<size_t>> FindSource(absl::string_view source,
                                              const std::vector<Heading>& headings);

class Schema {
 public:
  // `flag` is the text of --columns. `settings` must outlive the result.
  static absl::StatusOr<Schema> Parse(absl::string_view flag, const Settings& settings);

  // Finds the header, which is the first line with the `required` fields. If they include kUtility,
  // the file is a pairs file. `lines` and this object must outlive the result.
  absl::StatusOr<std::unique_ptr<Table>> OpenTable(LineReader& lines,
                                                   const std::vector<Field>& required) const;
  // `table` and this object must outlive the result.
  RowSource RowsOf(Table& table, bool pairs) const;

  // Call for each table after reading it. Afterwards, check that every column named by a flag was
  // found.
  void NoteColumns(const RowSource& rows);
  absl::Status CheckAllFound() const;

 private:
  struct Mapping {
    Column column;  // With the name that the flag gives.
    std::string key;
    bool found = false;
  };

  explicit Schema(const Settings& settings) : settings_(settings) {}
  bool Reads(Field field, bool pairs) const;
  // Recognises a column by its name, unless --columns assigns that field to another column.
  std::optional<Column> Recognize(absl::string_view name, bool pairs) const;
  // Like Recognize, but also covers columns that a source in --columns names.
  std::optional<Field> FieldOf(absl::string_view name, bool pairs) const;
  absl::StatusOr<std::vector<Column>> Bind(const Table& table, bool pairs) const;
  absl::Status CheckHeader(const Table& table, const std::vector<Field>& required) const;

  const Settings& settings_;
  std::vector<Mapping> mappings_;
  std::vector<Column> attributes_;  // Those that a formula reads.
  std::vector<std::string> unused_;
  std::vector<std::string> names_;  // Of every column so far.
};

}  // namespace matcher::internal
