#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {

inline std::string LinePlace(absl::string_view file, uint32_t line) {
  return absl::StrCat(file, ", line ", line);
}

// "taxi.csv, line 7 and 2 more rows: " and then `message`.
inline std::string RowsWarning(absl::string_view first_place, size_t rows,
                               absl::string_view message) {
  const std::string others = rows > 1 ? absl::StrCat(" and ", Count(rows - 1, "more row")) : "";
  return absl::StrCat(first_place, others, ": ", message, ".");
}

// Collects the warnings about one file. A warning that many rows cause appears once, with a count.
class Notes {
 public:
  void Add(uint32_t line, absl::string_view message) {
    for (Note& note : notes_) {
      if (note.message != message) continue;
      note.rows += note.last_line != line;
      note.last_line = line;
      return;
    }
    notes_.push_back({std::string(message), line, line, 1});
  }

  // A whole sentence, which comes after the others.
  void AddSentence(std::string sentence) { sentences_.push_back(std::move(sentence)); }

  void AppendTo(std::vector<std::string>& warnings, absl::string_view file) const {
    for (const Note& note : notes_) {
      warnings.push_back(RowsWarning(LinePlace(file, note.first_line), note.rows, note.message));
    }
    warnings.insert(warnings.end(), sentences_.begin(), sentences_.end());
  }

 private:
  struct Note {
    std::string message;
    uint32_t first_line;
    uint32_t last_line;
    size_t rows;
  };

  std::vector<std::string> sentences_;
  std::vector<Note> notes_;  // Few: a message holds nothing that varies from row to row.
};

}  // namespace matcher::internal
