#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "exports/columns/cell_reader.h"
#include "exports/columns/settings.h"
#include "exports/rows/window.h"
#include "exports/text/line_reader.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

// The clock skew to tolerate, in seconds: an end may be logged this long before its start.
inline constexpr double kClockSkew = 5;

// The state of reading one file into a log.
struct FileReading {
  // Reads a time, and takes note of it.
  absl::StatusOr<double> Time(const Row& row, Field field, CellReader& cells);
  // As --from and --to take it for this file.
  std::string TimeText(double time) const;
  // Fills in everything about an agent except its id, side, arrival and stay. A missing value
  // becomes kNoValue.
  absl::Status Describe(const Row& row, CellReader& cells, LogRow& result);
  void Add(LogRow row);
  // Reports a row that is found to be bad after all rows were read. Fails unless bad rows may be
  // skipped.
  absl::Status Refuse(uint32_t line, absl::string_view fault);

  const Settings& settings;
  const Window& window;
  std::optional<Side> side;  // Set if the file has one side only.
  LineReader& lines;
  MarketLog& log;

  size_t times = 0;
  size_t dated_times = 0;
  double first_time = kNever;
  double last_time = -kNever;
  bool has_filters = false;
};

// Turns rows of one shape into agents. The FileReading must outlive it.
class ShapeReader {
 public:
  virtual ~ShapeReader() = default;

  // An error makes the row a bad one, and adds nothing.
  virtual absl::Status Take(const Row& row, CellReader& cells) = 0;
  // After the last row.
  virtual absl::Status Finish() { return absl::OkStatus(); }
};

// An agent that still waits and has no departure time is censored, with the stay kNever.
std::unique_ptr<ShapeReader> ReadAgents(FileReading& file);
std::unique_ptr<ShapeReader> ReadTrips(FileReading& file);
std::unique_ptr<ShapeReader> ReadEvents(FileReading& file);

// Events that have a `market_sequence`, as `matcher export --rows events` writes them.
std::unique_ptr<ShapeReader> ReadRecord(FileReading& file);

// The outcome for a status that ends a visit, or says that the agent is still waiting.
Outcome OutcomeOf(Happening happening);

}  // namespace matcher::internal
