// Which of a file's columns mean what.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "matcher/log/line_reader.h"
#include "matcher/log/table.h"

namespace matcher::internal {

// As the documentation spells it: "arrival_time".
absl::string_view FieldName(Field field);

class Schema {
 public:
  // `flag` is the text of --columns.
  static absl::StatusOr<Schema> Parse(absl::string_view flag);

  // Finds the header, which is the first line with the `required` fields. If they include
  // kUtility the file is one of pairs. The result refers to `lines` and to this.
  absl::StatusOr<std::unique_ptr<Table>> OpenTable(LineReader& lines,
                                                   const std::vector<Field>& required) const;

  // Call for each table once it is read, and then check that --columns named nothing in vain.
  void NoteColumns(const Table& table);
  absl::Status CheckAllFound() const;

 private:
  struct Mapping {
    Column column;  // With the name that the flag gives.
    std::string key;
    bool found = false;
  };

  std::optional<Column> Find(absl::string_view name, bool pairs) const;
  absl::StatusOr<std::vector<std::optional<Column>>> Bind(const std::vector<std::string>& header,
                                                          bool pairs) const;

  std::vector<Mapping> mappings_;
  std::vector<std::string> ignored_;
};

}  // namespace matcher::internal
