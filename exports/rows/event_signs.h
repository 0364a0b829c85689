#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "absl/strings/string_view.h"
#include "exports/table/table.h"

namespace matcher::internal {

// Detects a log of events by finding its status column: one that has few distinct words, varies
// among the rows of an id, and has one word that nearly every id has. Memory use is bounded.
class EventSigns {
 public:
  // Columns for which `skipped` is true are not looked at.
  void Add(absl::string_view id, const TableRow& row, absl::FunctionRef<bool(size_t)> skipped);

  // The column's place, if the rows so far have one.
  std::optional<size_t> FindColumn(const std::vector<Heading>& headings) const;

 private:
  struct Candidate {
    std::vector<std::string> words;
    std::vector<uint32_t> words_by_id;  // A bit for each word.
    bool open = true;
  };

  int Evidence(const Candidate& candidate, absl::string_view name) const;

  absl::flat_hash_map<std::string, uint32_t> ids_;
  std::vector<uint32_t> rows_by_id_;
  std::vector<Candidate> candidates_;
  size_t rows_ = 0;
};

}  // namespace matcher::internal
