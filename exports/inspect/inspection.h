// What a file seems to hold, and the flags that would read it.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "exports/read_options.h"
#include "matcher/agent.h"

namespace matcher {

struct Inspection {
  struct Column {
    std::string key;
    std::string source;
    std::string reason;
  };
  struct Word {
    std::string word;
    size_t count = 0;
    std::string meaning;
    std::string reason;
  };
  struct Span {
    std::string first;
    std::string last;
    double seconds = 0;
  };

  std::string format;
  std::string sheet;
  size_t rows_read = 0;
  bool whole = false;  // If false, the other fields cover only the first `rows_read` rows.
  std::string shape;
  std::string shape_reason;
  std::vector<Column> columns;
  std::vector<std::string> unused_columns;
  std::vector<Word> words;
  std::optional<Span> span;  // Of all arrivals, whatever window is proposed.
  // The number of agents that the proposed flags keep.
  BySide<size_t> agents;
  BySide<bool> shows_patience;
  bool readable = false;
  std::string utility;        // One that the columns allow.
  bool lacks_values = false;  // `utility` needs values, and the file has none.

  std::vector<std::string> warnings;   // The rows that look wrong.
  std::vector<std::string> arguments;  // Flags and their values, for any command that reads a log.
  std::vector<std::string> questions;
};

// Reads a bounded part of the file. What `options` says is taken as it is, and the rest is guessed.
// Fails only if the file has no table at all.
absl::StatusOr<Inspection> Inspect(const std::string& path, const ReadOptions& options);

}  // namespace matcher
