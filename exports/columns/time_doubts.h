// Detects times that parse one by one, but that the file as a whole suggests were misread. Skipping
// rows would not help, so these errors fail the whole file.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "exports/columns/row.h"
#include "exports/columns/settings.h"

namespace matcher::internal {

// A Unix time this large is not in seconds, since that would be the year 5138 or later.
inline constexpr double kLeastEpochMilliseconds = 1e11;

class TimeDoubts {
 public:
  explicit TimeDoubts(const Settings& settings) : settings_(settings) {}

  // Call for every row, in order.
  void Learn(const Row& row);
  // Call for each time that is read as a date, and for each that counts from 0 or from midnight.
  // Either fails if the other kind came first.
  absl::Status NoteDate();
  absl::Status NoteUndated(const Cell& cell, uint32_t line);

  absl::Status Check(absl::string_view file) const;

 private:
  // The first cell of its kind.
  struct Example {
    void Keep(const Cell& cell, uint32_t its_line);

    uint32_t line = 0;
    std::string text;
  };

  void LearnTime(const Cell& cell, uint32_t line);
  void LearnClock(double clock, const Cell& cell, uint32_t line);

  const Settings& settings_;
  bool has_dates_ = false;
  Example undated_;
  bool has_fine_counts_ = false;  // Some Unix time is large enough to be in ms or a finer unit.
  Example long_duration_;
  Example short_year_;
  bool year_may_be_first_ = true;
  Example past_midnight_;
  std::optional<double> last_clock_;
  size_t clocks_ = 0;
  size_t steps_back_ = 0;
};

}  // namespace matcher::internal
