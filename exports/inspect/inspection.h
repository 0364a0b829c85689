// What a file seems to hold, and the flags that would read it.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "exports/inspect/question.h"
#include "exports/read_options.h"
#include "exports/reader.h"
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
  bool readable = false;      // The flags read the file as a market, and no question blocks.
  std::string utility;        // One that the columns allow.
  bool lacks_values = false;  // `utility` needs values, and the file has none.

  std::vector<std::string> warnings;   // The rows that look wrong.
  std::vector<std::string> arguments;  // Flags and their values, for any command that reads a log.
  std::vector<Question> questions;
};

// What the user knows already.
struct InspectOptions {
  ReadOptions read;
  std::optional<double> fleet;
  std::string scale;  // As --scale has it.
};

// Guesses from a bounded part of the log, or of each side's file; the buyers' may come alone. What
// `options` says is taken as it is. Fails only if a file has no table at all, or a flag is wrong.
absl::StatusOr<Inspection> Inspect(const LogFiles& files, const InspectOptions& options);

}  // namespace matcher
