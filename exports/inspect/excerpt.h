#pragma once

#include <cstddef>
#include <deque>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "exports/table/table.h"
#include "exports/text/line_reader.h"

namespace matcher::internal {

// The first rows of a file, in memory: as many as can be looked through in a second or two.
class Excerpt final : public Table {
 public:
  // With `more`, it takes ten times as many.
  static absl::StatusOr<std::unique_ptr<Excerpt>> Read(const std::string& path,
                                                       const ReadOptions& options, bool more);

  // Returns the stored rows in order. Rewind starts again from the first.
  absl::StatusOr<bool> Next(TableRow& row) override;
  void Rewind();

  // The rows that guesses rest on: those that could be split into cells, and were not set aside.
  const std::vector<const TableRow*>& rows() const { return sound_; }
  const std::deque<TableRow>& all_rows() const { return rows_; }
  // Takes the odd rows out of rows(), if they are fewer than half. Returns whether any went.
  bool SetAside(absl::FunctionRef<bool(const TableRow*)> is_odd);
  size_t row_count() const { return rows_.size(); }
  bool whole() const { return whole_; }
  bool has_header() const { return has_header_; }
  LineReader& lines() { return lines_; }
  // "CSV with semicolons, in gzip".
  std::string Format() const;
  // How --columns names a column: by its name if that is safe, and else by its position.
  std::string SourceOf(size_t column) const;

  explicit Excerpt(LineReader lines) : lines_(std::move(lines)) {}

 private:
  LineReader lines_;
  Notes first_notes_;
  std::deque<TableRow> rows_;
  std::vector<const TableRow*> sound_;
  size_t next_ = 0;
  bool whole_ = false;
  bool has_header_ = true;
};

}  // namespace matcher::internal
